from edgeplace.controllers.loop import decide
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import solve_now
from edgeplace.snapshot.cluster import Snapshot
from tests.support import manifests
from tests.support.world import busy_solver


def test_an_app_is_not_ready_before_its_first_recommendation():
    app = manifests.chain("app", ["web"], "default", mode="Recommend")
    snapshot = Snapshot.of([manifests.node("harbour-1"), manifests.deployment("web", "default"), app])

    def readiness(solver):
        return decide(snapshot, Settings(paced=False), solver).apps[0].status.condition("Ready").status

    assert (readiness(busy_solver), readiness(solve_now)) == ("False", "True")
