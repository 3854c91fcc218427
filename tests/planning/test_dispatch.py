import cvxpy as cp
import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.intervals import INTERVAL
from heatflex.messages import Forecast, Offer
from heatflex.planning import Bidder, Dispatcher, robust
from heatflex.planning.fallback import safe_plan
from heatflex.planning.formulation import Milp
from heatflex.planning.posing import in_blocks, pose
from heatflex.planning.problem import WITHDRAWN
from heatflex.planning.solvers import Effort, run_solver
from heatflex.site import Site
from tests.planning.cases import MIDNIGHT, learned_forecast, site_with, tank

ALL_DAY = Offer(start=MIDNIGHT, reserve_kw=[1.0] * 96)
POLICIES = ["affine", "adaptive"]


def dispatch(demand_kw, state, award=ALL_DAY, interval=0, **planner):
    forecast = learned_forecast(demand_kw, start=MIDNIGHT + interval * INTERVAL)
    return Dispatcher(site_with(**planner)).dispatch(forecast, state, award)


@pytest.mark.parametrize("policy", POLICIES)
def test_the_award_is_kept_up_to_midnight(policy):
    plan = dispatch(36.0, tank(running=True), interval=40, policy=policy)
    assert plan.reserve_kw == (1.0,) * 56
    assert all(9.2 - 1e-6 <= base <= 11.8 + 1e-6 for base in plan.base_kw)
    assert not plan.warnings


@pytest.mark.parametrize("policy", POLICIES)
def test_a_cold_building_gets_full_power_and_the_reserve_is_withdrawn(policy):
    plan = dispatch(55.0, tank(25.0, running=True), policy=policy)
    assert plan.base_kw[0] == pytest.approx(12.8)
    assert (plan.reserve_kw[0], plan.withdrawn_kw) == (0.0, 1.0)
    assert WITHDRAWN in plan.warnings


@pytest.mark.parametrize("policy", POLICIES)
def test_a_reserve_does_not_overheat_the_tank(policy):
    plan = dispatch(2.0, tank(38.0, running=True), policy=policy)
    assert (plan.on[0], plan.withdrawn_kw) == (False, 1.0)


@pytest.mark.parametrize("policy", POLICIES)
def test_the_minimum_times_outrank_everything(policy):
    just_stopped = dispatch(40.0, tank(24.0, since_switch_s=900), interval=1, policy=policy)
    just_started = dispatch(
        0.0, tank(39.0, running=True, since_switch_s=1200), None, interval=1, policy=policy
    )
    assert just_stopped.on[:2] == (False, True)
    assert just_stopped.withdrawn_kw == 1.0
    assert just_started.on[:2] == (True, False)


def test_the_last_plan_stands_where_nothing_is_cheaper():
    forecast = Forecast(start=MIDNIGHT, heat_kw=[18.0] * 24)
    roomy = site_with(heat_error_bound_kw=0)
    problem = in_blocks(pose(roomy, forecast, tank(), 24), roomy).holding(None, MIDNIGHT)
    problem = problem._replace(max_c=60.0)
    found = robust.solve(problem, roomy.planner)
    heats_first = np.arange(24) < found.on.sum()
    assert not np.array_equal(found.on, heats_first)
    assert np.array_equal(robust.solve(problem, roomy.planner, heats_first).on, heats_first)


@pytest.mark.parametrize("seed", range(4))
def test_a_dispatch_is_within_one_percent_of_the_proven_optimum(seed):
    random = np.random.default_rng(seed)
    demand_kw = np.abs(random.normal(random.uniform(12, 36), 4, 24))
    forecast = Forecast(start=MIDNIGHT, heat_kw=demand_kw.tolist())
    problem = in_blocks(pose(Site(), forecast, tank(), 24), Site())
    award = Offer(start=MIDNIGHT, reserve_kw=np.where(random.random(24) < 0.2, 1.0, 0.0).tolist())
    problem = problem.holding(award, MIDNIGHT)
    milp = Milp(problem)
    milp.release()
    assert run_solver(milp.program, "highs", Effort(1e-6, 10**6, 120))
    assert robust.solve(problem, Site().planner).cost(problem) <= 1.01 * milp.program.value


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_solve_past_its_deadline_gives_a_safe_plan_and_a_warning(solver):
    site = site_with(deadline_s=1e-9, solver=solver)
    plan = Bidder(site).bid(learned_forecast(35.0), tank(28.0))
    assert plan.status == "fallback"
    assert "deadline" in plan.warnings[0]
    assert plan.on[0]
    assert not any(plan.reserve_kw)


def test_a_solver_that_crashes_leaves_the_awarded_reserve_in_a_safe_plan(monkeypatch):
    def crash(*_):
        raise MemoryError

    monkeypatch.setattr(robust, "run_solver", crash)
    plan = dispatch(36.0, tank(running=True))
    assert plan.status == "fallback"
    assert "MemoryError" in plan.warnings[0]
    assert plan.reserve_kw == (1.0,) * 96


@given(st.floats(0, 44), st.floats(29, 36), st.booleans())
def test_the_safe_plan_never_lets_the_tank_go_cold(demand_kw, tank_c, awarded):
    forecast, state = learned_forecast(demand_kw), tank(tank_c)
    plan = safe_plan(Site(), forecast, state, ALL_DAY if awarded else None)
    path_c = pose(Site(), forecast, state, 96).nominal_c(np.array(plan.base_kw))
    assert path_c.min() >= 28 - 1e-6
    assert path_c.max() <= 38 + 1e-6


def test_highs_solves_after_other_code_in_the_process_gave_it_more_threads():
    count = cp.Variable(integer=True)
    program = cp.Problem(cp.Minimize(count), [count >= 1.5])
    highspy.Highs.resetGlobalScheduler(True)
    program.solve(solver=cp.HIGHS, threads=2)
    assert run_solver(program, "highs", Effort(1e-6, 100, 60))
    assert count.value == pytest.approx(2)
