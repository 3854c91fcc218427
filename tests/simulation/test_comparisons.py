"""The bills that a run is held against."""

import json
from dataclasses import replace
from datetime import timedelta
from functools import partial
from operator import truediv
from os import getpid

import pytest

from heatflex import parallel
from heatflex.accounting.comfort import Comfort
from heatflex.accounting.results import Summary
from heatflex.accounting.savings import Bills, Outcome, count_savings, remarks
from heatflex.equipment.thermostat import SetPoints
from heatflex.simulation.comparisons import Comparison, comparing
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.thermostat_search import best_thermostat
from heatflex.site import Site, change_site
from tests.simulation.runs import ADAPTIVE, measured, play_hours, steady_inputs


def outcome(kwh=100.0, energy=10.0, reserves=0.0, penalties=0.0, band=0.0, **more):
    figures = {"peak": 0, "starts": 0, "starts_per_day": 8, "unserved_share": 0} | more
    return Outcome(
        currency="EUR",
        electric_kwh=kwh,
        energy=energy,
        reserves=reserves,
        penalties=penalties,
        total=energy + figures["peak"] + figures["starts"] + penalties - reserves,
        band_violation_kh_per_day=band,
        supply_shortfall_kh_per_day=0,
        **figures,
    )


BILLS = Bills(
    owners_thermostat=None,
    best_thermostat=outcome(peak=2, starts=1, on_c=29, off_c=32),
    without_reserves=outcome(energy=9, peak=2, starts=1),
    heatflex=outcome(110, 8.8, reserves=4, penalties=0.5, peak=3, starts=1.5, starts_per_day=12),
)


def test_the_parts_of_a_saving_are_those_worked_out_by_hand():
    saved = count_savings(BILLS)
    # 10 kWh more at the thermostat's 0.10, and 110 kWh at 0.08 in place of that.
    assert (saved.lost_cop, saved.shifted_energy) == pytest.approx((-1, 2.2))
    assert (saved.reserves, saved.penalties, saved.peak, saved.starts) == (4, -0.5, -1, -0.5)
    assert (saved.total, saved.net_of_reserves) == pytest.approx((3.2, 2.2))
    assert (saved.baseline, saved.extra_starts_per_day) == ("best_thermostat", 4)
    assert remarks(BILLS) == []


def test_the_saving_is_against_the_owners_thermostat_where_it_is_stated():
    bills = BILLS.model_copy(update={"owners_thermostat": outcome(energy=15)})
    saved = count_savings(bills)
    assert (saved.baseline, saved.thermostat.total) == ("owners_thermostat", 15)
    assert saved.total == pytest.approx(5.2)
    assert "29.0 and 32.0 °C would save 2.00 EUR without heatflex" in remarks(bills)[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"without_reserves": outcome(energy=9)}, "they earn 3.50 EUR after penalties"),
        ({"heatflex": outcome()}, "none earned"),
        ({"best_thermostat": outcome(band=1)}, "No thermostat setting that was tried"),
    ],
)
def test_what_would_make_a_saving_misleading_is_said(change, words):
    (remark,) = remarks(BILLS.model_copy(update=change))
    assert words in remark


def made_up_plant(points, swing_k=4.0):
    """Its tank swings by `swing_k` at least, and each kelvin costs 2 %."""
    lowest_c = min(points.on_c, points.off_c - swing_k)
    energy = 10 + 0.07 * (points.on_c - 28) + 0.13 * (points.off_c - 28)
    return outcome(energy=energy, band=max(0, 28 - lowest_c) + max(0, points.off_c - 38))


@pytest.mark.parametrize("swing_k", [0.5, 2, 4, 7, 9.5])
@pytest.mark.parametrize("allowed_kh", [0, 0.5])
def test_the_search_comes_within_half_a_percent_of_the_cheapest_setting(swing_k, allowed_kh):
    play, tried = partial(made_up_plant, swing_k=swing_k), {}
    found = best_thermostat(Site(), play, Comfort(allowed_kh), tried)
    cheapest = play(SetPoints(28 - allowed_kh, 28 - allowed_kh + swing_k))
    assert found.band_violation_kh_per_day <= allowed_kh + 0.001
    assert found.total == pytest.approx(cheapest.total, rel=0.005)
    assert len(tried) <= 30


def test_where_no_setting_keeps_the_band_the_most_comfortable_is_taken():
    found = best_thermostat(Site(), partial(made_up_plant, swing_k=12), Comfort(), {})
    assert found.band_violation_kh_per_day == pytest.approx(2)


def test_no_setting_on_a_grid_is_much_cheaper_and_as_comfortable_on_a_measured_day(shared):
    site, inputs = measured(shared, "sonderborg")
    comparison = Comparison(site, inputs, inputs.day_start(1))
    best = comparison.best_thermostat(Comfort(), comparison.early_search())
    grid = [
        SetPoints(on_c, on_c + gap_k) for on_c in (28, 28.7, 29.4, 30) for gap_k in (2, 3, 4, 5)
    ]
    rivals = [o for o in map(comparison.thermostat, grid) if o.band_violation_kh_per_day <= 0.001]
    assert best.band_violation_kh_per_day <= 0.001
    assert best.total <= 1.005 * min(rival.total for rival in rivals)


def test_a_slow_plant_is_played_only_six_times_for_its_best_thermostat():
    played = []

    class Counting(Comparison):
        def thermostat(self, points):
            played.append(self.plant)
            return made_up_plant(points, 4.3 if self.plant else 4).model_copy(
                update=points._asdict()
            )

    inputs = steady_inputs(ADAPTIVE, 24)
    comparison = replace(Counting(ADAPTIVE, inputs, inputs.day_start(1)), plant=SLOW_PLANT)
    best = comparison.best_thermostat(Comfort(), comparison.early_search())
    assert played.count(SLOW_PLANT) <= 6
    assert (best.band_violation_kh_per_day, best.off_c) == pytest.approx((0, 32.4), abs=0.15)


SLOW_PLANT = PlantChoice(ADAPTIVE.nameplate(), "any:other")


def test_a_run_is_compared_with_three_others_on_the_same_hours():
    site = change_site(ADAPTIVE, {"thermostat.on_c": 33, "thermostat.off_c": 37})
    inputs = steady_inputs(site, 30)
    with comparing(Comparison(site, inputs, inputs.day_start() + timedelta(hours=6))) as compared:
        summary = compared(play_hours(site, inputs, 6)).summary
    owners, best, without, ours = (own for _, own in summary.bills)
    assert (owners.set_points, ours.total) == ((33, 37), summary.bill.total)
    assert best.total < owners.total
    assert ours.reserves > 0 == without.reserves == best.reserves
    assert summary.savings.total == pytest.approx(owners.total - ours.total)
    assert Summary.model_validate_json(summary.model_dump_json()) == summary


def test_background_jobs_run_in_other_processes_and_pass_errors_on(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    with parallel.in_background([getpid]) as wait:
        assert wait() != [getpid()]
    with pytest.raises(ZeroDivisionError), parallel.in_background([partial(truediv, 1, 0)]) as wait:
        wait()


@pytest.mark.acceptance
def test_ten_days_of_fcr_n_are_counted_against_a_well_set_thermostat(heatflex, shared, tmp_path):
    data = shared / "data"
    flags = ["--demand", data / "demand/sonderborg.csv", "--demand-scale", 0.4626]
    flags += ["--timezone", "Europe/Copenhagen", "--start", "2011-02-01", "--days", 10]
    flags += ["--product", "fcr-n", "--signal", data / "frequency/nordic.csv", "--replay-prices"]
    flags += ["--prices", data / "prices/sweden-day-ahead-january.csv"]
    flags += ["--reserve-prices", data / "prices/sweden-fcr-n-january.csv"]
    assert heatflex("simulate", *flags, "--out", tmp_path).code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    best, savings = summary["bills"]["best_thermostat"], summary["savings"]
    assert best["total"] == savings["thermostat"]["total"] <= 121
    assert best["band_violation_kh_per_day"] <= summary["band_violation_kh_per_day"] + 0.001
    assert savings["total"] == pytest.approx(best["total"] - summary["bill"]["total"])
