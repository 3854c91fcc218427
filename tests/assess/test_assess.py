import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.market.product import flat_reserve_per_mwh
from heatflex.site import Site, change_site
from heatflex.workflows.assess import PARTS
from heatflex.workflows.assess_cases import (
    season_days,
    spread_sample,
    stretches,
    with_nameplate,
    with_product,
    with_tank,
)
from heatflex_cli.main import main
from tests.browser import chromium, opened

FIRST = date(2025, 1, 1)


def heat_kw(days, level_kw=30.0):
    index = pd.date_range(FIRST, periods=24 * days, freq="1h", tz="UTC", name="timestamp")
    return pd.Series(level_kw + np.sin(index.hour * np.pi / 12), index, name="heat_kw")


def day(number):
    return FIRST + timedelta(days=number)


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    """One day of twelve, for a compressor that is too slow for FCR and a building's worst hour."""
    folder = tmp_path_factory.mktemp("assess")
    demand = heat_kw(20)
    demand.iloc[-3] = 60
    demand.to_csv(folder / "heat.csv")
    (folder / "site.toml").write_text(
        '[planner]\npolicy = "adaptive"\n[heat_pump]\nramp_pct_per_s = 0.1\n'
    )
    flags = ["--demand", folder / "heat.csv", "--site", folder / "site.toml", "--tank-l", 2200]
    flags += ["--product", "fcr", "--product", "fcr-n", "--sample-days", 1, "--workers", 1]
    with pytest.raises(SystemExit) as stop:
        main(["assess", *map(str, flags), "--out", str(folder)])
    assert stop.value.code == 0
    return folder, json.loads((folder / "summary.json").read_text())


def test_the_sample_is_scaled_to_the_season(assessed):
    _, summary = assessed
    case = summary["cases"][1]
    assert (summary["season_days"], summary["simulated_days"]) == (12, ["2025-01-15"])
    assert case["mean_reserve_kw"] > 0.5
    assert case["reserves"] == pytest.approx(case["mean_reserve_kw"] * 24 * 12 * 43.7 / 1000)
    assert case["thermostat_cost"] == pytest.approx(30 / 3.53 * 24 * 12 / 10, rel=0.05)
    assert case["earnings"] == pytest.approx(sum(case[part] for part in PARTS))
    assert case["comfortable"]


def test_warnings_stand_beside_the_figures_that_they_concern(assessed):
    _, summary = assessed
    slow, quick = summary["cases"]
    assert slow["reserves"] == 0
    assert any("too slow" in warning for warning in slow["warnings"])
    assert not any("too slow" in warning for warning in quick["warnings"])
    assert "For 1 h of the season" in summary["warnings"][0]


def test_the_report_says_what_is_assumed(assessed):
    with chromium() as browser, opened(browser, assessed[0] / "report.html", width=390) as page:
        text = page.inner_text("body")
    for words in ("frequency for fcr is synthetic", "is an assumption", "2025-01-15", "too slow"):
        assert words in text


def test_the_season_leaves_out_history_gaps_warm_days_and_a_last_part():
    demand = heat_kw(20).iloc[:-2]
    demand["2025-01-12"] = np.nan
    demand["2025-01-16"] = 0.1
    assert season_days(demand, "x") == [day(n) for n in (8, 9, 10, 13, 14, 16, 17, 18)]
    assert season_days(demand, "x", day(14), 3) == [day(14), day(16)]


def test_the_default_season_is_the_last_year():
    assert season_days(heat_kw(500), "x") == [day(n) for n in range(135, 500)]


@pytest.mark.parametrize("demand", [heat_kw(8), heat_kw(20) * 0, heat_kw(20) * np.nan])
def test_a_file_without_a_heating_day_is_refused(demand):
    with pytest.raises(InputError, match=r"heat.csv: covers 2025-01-01 .* no heating day"):
        season_days(demand, "heat.csv")


def test_the_sample_is_evenly_spread_and_every_day_is_played_once():
    season = [day(n) for n in range(40)]
    assert spread_sample(season, 4) == [day(5), day(15), day(25), day(35)]
    assert spread_sample(season, 99) == season
    assert stretches([*season[:20], day(30)]) == [(day(0), 14), (day(14), 6), (day(30), 1)]


def test_a_nameplate_sets_the_reserve_that_fits_it():
    site = with_nameplate(Site(), 4.0, 10.0, 40.0)
    assert (site.heat_pump.cop, site.reserve.max_kw) == (4, 15)
    assert with_nameplate(Site(), None, None, 128.0).reserve.max_kw == pytest.approx(23)


def test_a_larger_tank_loses_more_in_belief_and_in_truth():
    site, plant = with_tank(Site(), Site().nameplate(), 8 * 2200)
    assert site.nameplate() == pytest.approx(plant)
    assert plant.loss_w_per_k == pytest.approx(32)


def test_a_sites_own_pay_is_not_used_for_other_products():
    site = change_site(Site(), {"market.product": "pjm", "market.reserve_per_mwh": 99})
    assert [flat_reserve_per_mwh(with_product(site, name)) for name in ("pjm", "fcr")] == [99, 12.3]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (("--min-kw", 20), "--min-kw 20"),
        (("--cop", 35), "--cop"),
        (("--tank-l", 2.2), "--tank-l"),
        (("--product", "regd"), "no product 'regd'"),
        (("--policy", "thermostat"), "compares with"),
        (("--reserve-prices", "pay.csv"), "Name it with --product"),
        (("--start", "2030-01-01"), "no heating day"),
    ],
)
def test_bad_flags_are_refused(heatflex, tmp_path, flags, complaint):
    heat_kw(10).to_csv(tmp_path / "heat.csv")
    outcome = heatflex("assess", "--demand", tmp_path / "heat.csv", *flags, "--out", tmp_path)
    assert outcome.code == 2
    assert complaint in outcome.err
