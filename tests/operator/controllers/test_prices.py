from edgeplace.plan.solutions import SolutionCache
from edgeplace.plan.solving import solve_now
from tests.support.manifests import chain, deployment, node, site
from tests.support.world import World


def priced(prices, replicas=1):
    sites = [site(name, links={"users": "1ms"}, pricePerCoreHour=price) for name, price in prices.items()]
    web = {"name": "web", "cycles": "10M", "sites": replicas}
    graph = chain("app", [web], at="users", placement={"objective": "Cost"})
    nodes = (node(f"{name}-1") for name in prices)
    return World(site("users"), *sites, *nodes, deployment("web", replicas=replicas), graph)


def test_replicas_at_two_sites_take_the_two_cheapest():
    world = priced({"east": 3, "north": 1, "west": 2}, replicas=2)
    world.settle()
    assert world.nodes() == {"web": ["north-1", "west-1"]}


def test_a_new_price_is_solved_for_and_moves_the_app():
    world, solver = priced({"east": 1, "west": 2}), SolutionCache().around(solve_now)
    world.settle()
    world.now += 600
    world.step(solver)
    assert world.nodes() == {"web": ["east-1"]}
    world.patch("EdgeSite", "east", {"spec": {"pricePerCoreHour": 4}})
    world.step(solver)
    assert world.nodes() == {"web": ["west-1"]}
