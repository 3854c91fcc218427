"""Commands that go unanswered, a PLC in STOP and lost tank sensors, on the real interlock."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.safety.interlock import PLC_STOPPED, Interlock, InterlockState, Switching
from heatflex.safety.sample import GOOD, tank_mean_c
from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.site import Site

SITE = Site()


class Chain:
    """Link and clock of an interlock that polls the twin every 2 s."""

    epoch = ""

    def __init__(self, tank_c=33.0, demand_kw=35.0, hidden=()):
        self.twin, self.demand_kw = PlantWithPlc(SITE, tank_c=tank_c), demand_kw
        self.hidden, self.obeys = hidden, lambda speed_pct: speed_pct
        rested = Switching(running=False, edge_s=-1e6)
        self.interlock = Interlock(
            SITE, self, self, InterlockState(mode="active", switching=rested)
        )
        step = self.twin.plant.step
        self.twin.plant.step = lambda commands, *rest: step(
            commands._replace(speed_pct=self.obeys(commands.speed_pct)), *rest
        )

    def now_s(self):
        return self.twin.time_s

    steady_s = now_s

    def patience_s(self, timeout_s):
        return timeout_s

    def read(self):
        """As coarse as a plant's meters often are, so that resting values prove nothing."""
        points = self.twin.points().items()
        return {name: (round(value, 1), GOOD) for name, value in points if name not in self.hidden}

    def write(self, values):
        for name, value in values.items():
            self.twin.write(name, value)

    def relinquish(self, names):
        pass

    def ask(self, speed_pct, seconds, until=lambda: False):
        """For how long `speed_pct` was asked for."""
        began_s = self.now_s()
        while self.now_s() - began_s < seconds and not until():
            self.interlock.read()
            self.interlock.request(speed_pct)
            self.interlock.act(beat=True)
            self.twin.tick(self.demand_kw, ticks=4)
        return self.now_s() - began_s

    def is_ours(self):
        return self.twin.plc.remote_active and not self.interlock.cause

    def is_handed_back(self):
        return not self.twin.plc.remote_active


def test_a_trip_is_handed_back_at_once_and_control_returns_when_the_compressor_runs():
    chain = Chain()
    chain.ask(35, 600)
    chain.obeys = lambda speed_pct: 0.0
    assert chain.ask(35, 600, chain.is_handed_back) <= 10
    assert chain.ask(35, 900, chain.is_ours) == 900
    assert chain.interlock.cause == "the compressor stopped by itself"
    chain.obeys = lambda speed_pct: speed_pct
    assert 60 <= chain.ask(35, 3600, chain.is_ours) < 3600


@pytest.mark.parametrize(
    ("obeys", "before_pct", "asked_pct", "cause"),
    [
        (lambda pct: 0.0, 0, 35, "did not start"),
        (lambda pct: max(pct, 20.0), 20, 0, "did not stop"),
        (lambda pct: min(pct, 20.0), 20, 45, "does not follow its speed set point"),
    ],
)
def test_every_command_that_goes_unanswered_is_named_within_ten_minutes(
    obeys, before_pct, asked_pct, cause
):
    chain = Chain(demand_kw=28.0 if before_pct else 5.0)
    chain.ask(before_pct, 1900)
    chain.obeys = obeys
    assert 400 < chain.ask(asked_pct, 3600, chain.is_handed_back) < 600
    assert chain.interlock.cause == f"the compressor {cause}"


def test_a_unit_that_modulates_by_itself_has_not_answered_a_stop():
    chain = Chain(demand_kw=28.0)
    chain.ask(20, 1900)
    chain.obeys = lambda pct: 22.0 + 2 * math.sin(chain.now_s() / 30)
    assert chain.ask(0, 3600, chain.is_handed_back) < 600
    assert chain.interlock.cause == "the compressor did not stop"


def test_a_set_point_that_swings_faster_than_the_ramp_is_no_failure():
    chain = Chain()
    chain.ask(35, 400)
    chain.twin.plant.model.physics.parameters = SITE.nameplate()._replace(ramp_pct_per_s=0.2)
    for speed_pct in (22, 48) * 150:
        chain.ask(speed_pct, 2)
        assert chain.is_ours()


def test_unanswered_starts_add_up_though_they_are_withdrawn_in_between():
    chain = Chain(demand_kw=5.0)
    chain.obeys = lambda pct: 0.0
    for _ in range(3):
        chain.ask(35, 200)
        chain.ask(0, 200)
    assert chain.interlock.cause == "the compressor did not start"


@pytest.mark.parametrize(("tank_c", "hidden"), [(29.0, ("command_pct",)), (24.0, ())])
def test_a_compressor_that_fails_its_thermostat_is_named_and_left_to_the_plc(tank_c, hidden):
    chain = Chain(tank_c=tank_c, demand_kw=2.0, hidden=hidden)
    chain.obeys = lambda pct: 0.0
    chain.ask(None, 10)
    assert chain.ask(35, 2000, lambda: chain.interlock.holding) == 2000
    assert chain.interlock.cause == "the compressor has yet to follow its thermostat"


def test_each_failure_in_a_row_doubles_the_wait():
    chain, waits_s = Chain(tank_c=30.0, demand_kw=40.0), []
    chain.ask(20, 400)
    chain.obeys = lambda pct: min(pct, 20.0) if chain.twin.plc.remote_active else pct
    for _ in range(3):
        chain.ask(50, 3600, chain.is_handed_back)
        waits_s.append(chain.ask(50, 7200, chain.is_ours))
    assert waits_s == pytest.approx([300, 600, 1200], abs=10)


def test_a_tank_that_stays_too_cold_is_handed_back_whatever_the_cause():
    chain = Chain(tank_c=25.5)
    chain.twin.plant.model.physics.parameters = SITE.nameplate()._replace(cop=2.3)
    chain.demand_kw = 47.0
    chain.twin.plc.program = chain.twin.plc.program._replace(min_c=0.0)  # No override of its own.
    chain.ask(35, 10)
    assert chain.ask(35, 3600, chain.is_handed_back) == pytest.approx(1800, abs=20)
    assert chain.interlock.cause == "the tank has stayed too cold"


def test_the_plc_takes_a_cold_tank_from_whoever_holds_it_until_it_is_back_in_band():
    twin, states = PlantWithPlc(SITE, tank_c=27.0), []
    twin.write("remote_enable", 1)
    for beat in range(1500):
        twin.write("heartbeat", beat % 2 == 0)
        twin.tick(25.0, ticks=4)
        states.append((twin.plc.remote_active, twin.plant.truth().tank_c))
    taken = next(index for index, (ours, _) in enumerate(states) if not ours)
    assert states[taken][1] == pytest.approx(25, abs=0.1)
    assert next(c for ours, c in states[taken:] if ours) == pytest.approx(28, abs=0.1)


def test_a_plc_in_stop_is_noticed_within_15_s_and_taken_again_when_it_runs():
    chain = Chain(demand_kw=37.0)
    chain.ask(35, 900)
    chain.twin.is_stopped = True
    assert chain.ask(35, 600, lambda: chain.interlock.cause) <= 15
    chain.ask(35, 120)
    assert chain.interlock.cause == PLC_STOPPED
    assert not chain.interlock.sample.values
    chain.twin.is_stopped = False
    assert chain.ask(35, 3600, chain.is_ours) < 3600


def test_a_plc_without_an_echo_is_controlled_as_before():
    chain = Chain(hidden=("heartbeat_echo",))
    chain.ask(35, 400)
    assert chain.is_ours() and chain.twin.points()["speed_pct"] == 35


@given(st.lists(st.booleans(), min_size=6, max_size=6))
def test_lost_sensors_never_bias_the_mean_of_a_layered_tank_unnoticed(lost):
    layers_c = [38.0, 36.0, 34.0, 32.0, 30.0, 28.0]
    mean_c = tank_mean_c([math.nan if gone else c for c, gone in zip(layers_c, lost, strict=True)])
    assert not abs(mean_c - 33) > 0.34
    assert sum(lost) > 1 or not math.isnan(mean_c)
