from dataclasses import replace

import numpy as np
import pytest

from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.solve import place
from tests.support.problems import harbour


@pytest.mark.parametrize("algorithm", ["auto", "edem", "dem"])
@pytest.mark.parametrize(("prices", "cheapest"), [([1.0, 100.0], ((0,), (0,))), ([100.0, 1.0], ((1,), (1,)))])
def test_the_cheapest_plan_is_returned_with_its_real_energy(algorithm, prices, cheapest):
    problem = harbour()
    problem = replace(problem, objective="Cost", nodes=replace(problem.nodes, core_price=np.array(prices)))
    found = place(problem, algorithm)
    assert found.cost == evaluate(problem, found.assignment)
    assert found.cost.money >= evaluate(problem, cheapest).money > 0
    assert algorithm != "auto" or found.assignment == cheapest
