"""The policies that are compared. Each is an edit of the manifests, under the same operator."""

from copy import deepcopy

from edgeplace.simulate.scenario import Scenario
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace.snapshot.pins import Pin

_ALGORITHMS = {"none": "none", "scaling-only": "dso", "offload-only": "none", "dso": "dso", "auto": "auto"}


def manifests_under(policy: str, scenario: Scenario) -> list[Json]:
    bodies = {(manifest.kind, manifest.key): deepcopy(manifest.body) for manifest in scenario.manifests}
    topology = scenario.declared.topology
    clouds = [node.hostname for node, cloud in zip(topology.nodes, topology.cloud, strict=True) if cloud]
    in_cloud = Pin(nodes=(), required={"key": HOSTNAME, "operator": "In", "values": clouds})

    for key, app in scenario.declared.snapshot.apps.items():
        spec = bodies["AppGraph", key]["spec"]
        spec |= {"online": {"algorithm": _ALGORITHMS[policy]}, "mode": "Enforce"}
        # The simulated cluster rolls workloads, and has no webhook.
        spec["placement"] = (spec.get("placement") or {}) | {"mechanism": "Template"}
        for entry, service, ref in zip(
            spec["services"], app.spec.services, app.workload_refs.values(), strict=True
        ):
            if policy == "scaling-only":
                entry["allowCloud"] = False
            elif policy == "offload-only" and clouds and service.allow_cloud and service.placement != "Fixed":
                pod = bodies[ref.kind, Key(ref.namespace, ref.name)]["spec"]["template"]["spec"]
                pod |= in_cloud.add_to(scenario.declared.snapshot.workloads[ref].users_rules)
                most = len(set(topology.site_of[topology.cloud]))
                entry["sites"] = service.sites if service.sites == "Auto" else min(service.sites, most)
    if policy == "scaling-only":
        for name in scenario.plants:
            bodies["EdgeSite", Key("", name)]["spec"]["battery"].pop("charge", None)
    return list(bodies.values())
