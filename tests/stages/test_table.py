"""`adaptive` on sonderborg with each way to command a unit: one row of targets for each."""

import pytest

from heatflex.accounting.comfort import Comfort
from heatflex.simulation.comparisons import Comparison
from heatflex.simulation.loop import simulate
from tests.simulation.runs import measured

KEYS = {
    "stages": {"heat_pump.stages_kw": [6, 12], "tank.volume_l": 5000},
    "power": {"heat_pump.command": "power"},
    "power_limit": {"heat_pump.command": "power_limit"},
    "sg_ready": {"heat_pump.command": "sg_ready"},
}


def played(shared, way, days):
    """Its results, which keep comfort and the minimum times; and the runs to hold them against."""
    prices = shared / "data" / "prices" / "germany-day-ahead-january.csv"
    market = {"market.electricity_prices": str(prices), "market.replay_prices": True}
    keys = KEYS[way] | ({} if way == "power" else market)
    site, inputs = measured(shared, "sonderborg", "adaptive", keys)
    results = simulate(site, inputs, days)
    summary = results.summary
    assert (summary.shortest_run_s or 1800) >= 1800 and (summary.shortest_pause_s or 1500) >= 1500
    assert summary.unserved_share <= 0.001 and summary.band_violation_kh_per_day <= 0.1
    assert summary.delivered_share >= 0.99 and not summary.fallback_plans
    assert not [text for text in summary.warnings if "handed back" in text]
    if way == "power":
        assert summary.score >= 0.85 and summary.flexible_share >= 0.2
    if way == "stages":
        power_kw = results.tracking["electric_kw"]
        is_astray = (power_kw - 6 * (power_kw / 6).round()).abs() > 0.25
        # Its power takes half a minute to settle after a switch.
        assert is_astray.sum() <= 3 * (2 * summary.starts_per_day * days + 2)
    return results, Comparison(site, inputs, inputs.day_start(days))


@pytest.mark.parametrize("way", KEYS)
def test_the_first_day_keeps_comfort_and_the_minimum_times(shared, way):
    results, _ = played(shared, way, 1)
    assert results.intervals["offered_kw"].any() == (way == "power")


@pytest.mark.acceptance
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("way", KEYS)
def test_ten_days_cost_no_more_than_the_best_thermostat(shared, way):
    results, comparison = played(shared, way, 10)
    best = comparison.best_thermostat(Comfort.of(results.summary), comparison.early_search())
    assert results.summary.bill.total <= best.total
