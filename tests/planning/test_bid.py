import json

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatflex.messages import Forecast
from heatflex.planning import Bidder
from heatflex.planning.formulation import Milp
from heatflex.planning.posing import in_blocks, pose
from heatflex.planning.robust import solve
from heatflex.planning.solvers import Effort, run_solver
from heatflex.site import Site, change_site
from tests.planning.cases import MIDNIGHT, bid_on, tank
from tests.planning.literal import literal_problem

POLICIES = [("affine", "affine_cost"), ("open-loop", "open_loop_cost")]


@pytest.fixture(scope="module")
def known(shared):
    return json.loads((shared / "reference" / "bid-costs.json").read_text())


@pytest.mark.parametrize("solver", ["scip", "highs"])
@pytest.mark.parametrize(("policy", "key"), POLICIES)
def test_short_bids_reach_the_proven_optima(known, policy, key, solver):
    for case in known["short"]:
        plan = bid_on(case["demand_kw"], case["start_c"], policy=policy, solver=solver)
        assert plan.cost == pytest.approx(case[key], rel=2e-4)
        assert plan.status == "optimal"


@pytest.mark.parametrize(("policy", "key"), POLICIES)
def test_whole_days_come_within_one_percent_of_the_best_known_cost(known, policy, key):
    for case in known["whole_day"]:
        assert bid_on([case["demand_kw"]] * 96, policy=policy).cost <= 1.01 * case[key]


# cvxpy works out bounds for the oracle's unbounded matrices, and warns of its own infinities.
@pytest.mark.filterwarnings("ignore:invalid value encountered in matmul")
@pytest.mark.parametrize("policy", ["affine", "open-loop"])
@pytest.mark.parametrize("seed", range(6))
def test_the_small_form_has_the_optimum_of_the_papers_matrix_form(seed, policy):
    random = np.random.default_rng(seed)
    start_c = random.uniform(26, 40)
    demand_kw = np.abs(random.normal(random.uniform(5, 45), 5, random.integers(3, 11))).tolist()
    oracle = literal_problem(start_c, demand_kw, affine=policy == "affine")
    oracle.solve(solver=cp.HIGHS, mip_rel_gap=1e-6)
    cost = bid_on(demand_kw, start_c, policy=policy).cost
    assert cost == pytest.approx(oracle.value, rel=2e-4, abs=1e-4)


@settings(max_examples=15)
@given(st.lists(st.floats(0, 70), min_size=33, max_size=60), st.floats(15, 50))
def test_any_bid_keeps_the_plants_limits(demand_kw, tank_c):
    plan = bid_on(demand_kw, tank_c)
    on, base, reserve, recourse = map(
        np.array, (plan.on, plan.base_kw, plan.reserve_kw, plan.recourse_kw)
    )
    assert plan.status == "feasible"
    assert (base - reserve - recourse >= 8.2 * on - 1e-5).all()
    assert (base + reserve + recourse <= 12.8 * on + 1e-5).all()
    assert ((reserve == 0) | ((reserve >= 0.4) & (reserve <= 2.3))).all()
    assert (on[1::2] == on[:-1:2]).all()


def test_a_single_interval_can_be_bid():
    assert bid_on([35.0], 28.0).on == (True,)


def test_a_tank_twice_as_large_moves_half_as_far():
    site = change_site(Site(), {"tank.volume_l": 4400})
    problem = pose(site, Forecast(start=MIDNIGHT, heat_kw=[10.0]), tank(), 1)
    assert problem.k_per_kw == pytest.approx(0.0978 / 2)


def test_a_compressor_that_just_stopped_is_not_planned_to_run():
    cold = Forecast(start=MIDNIGHT, heat_kw=[40.0] * 8)
    plan = Bidder(Site()).bid(cold, tank(25.0, since_switch_s=600), intervals=8)
    assert plan.on == (False, False, True, True, True, True, True, True)


def test_scip_takes_the_earlier_solution_as_its_start():
    forecast = Forecast(start=MIDNIGHT, heat_kw=[25.0] * 96)
    problem = in_blocks(pose(Site(), forecast, tank(), 96), Site())
    plan = bid_on(forecast.heat_kw)
    milp = Milp(problem)
    milp.hold(solve(problem, Site().planner))
    run_solver(milp.program, "scip", Effort(0, 1, 60), is_linear=True)
    milp.release()
    run_solver(milp.program, "scip", Effort(gap=10, nodes=1, seconds=60))
    assert milp.solution(False).cost(problem) == pytest.approx(plan.cost)
