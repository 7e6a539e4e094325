from edgeplace.draft.survey import survey
from edgeplace.snapshot.cluster import Snapshot
from tests.support import manifests


def seen(caller, callee, rate, node="harbour-1", origin="shop", reporter="source"):
    labels = {
        "reporter": reporter,
        "source_workload_namespace": origin,
        "source_workload": caller,
        "destination_workload_namespace": "shop",
        "destination_workload": callee,
        "node": node,
    }
    return labels, rate


def drafted(*rows):
    snapshot = Snapshot.of([manifests.node("harbour-1"), manifests.node("ridge-1")])
    draft = survey(snapshot, "shop", rows, None)["shop"]
    return [item for item, _ in draft.sources], [item for item, _ in draft.flows], "\n".join(draft.notes)


def test_each_site_with_clients_is_a_source_and_calls_are_per_request():
    sources, flows, _ = drafted(
        seen("gateway", "web", 30, origin="istio-system"),
        seen("loadgenerator", "web", 10, node="ridge-1"),
        seen("web", "db", 15),
        seen("web", "db", 5, node="ridge-1"),
        seen("web", "unknown", 3),
    )
    assert [(source["site"], source["rate"]) for source in sources] == [("harbour", 30), ("ridge", 10)]
    assert flows == [
        {"from": "users-harbour", "to": "web"},
        {"from": "users-ridge", "to": "web"},
        {"from": "web", "to": "db", "perRequest": 0.5},
    ]


def test_a_cycle_loses_its_quietest_call():
    _, flows, notes = drafted(seen("client", "a", 5), seen("a", "b", 10), seen("b", "a", 0.1))
    assert [(flow["from"], flow["to"]) for flow in flows] == [("users", "a"), ("a", "b")]
    assert "b -> a is left out" in notes


def test_the_callees_node_is_not_taken_for_the_callers():
    sources, _, notes = drafted(seen("unknown", "web", 5, "ridge-1", "unknown", reporter="destination"))
    assert sources == [{"name": "users", "site": "harbour", "rate": 5}]
    assert "--site" in notes
