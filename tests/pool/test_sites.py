"""The made-up sites of `pool --sites`."""

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd
import pytest

from heatflex.pool.simulation.sites import varied_pool
from heatflex.site import change_site
from tests.pool.offers import UTC
from tests.simulation.runs import ADAPTIVE

MONDAY = date(2025, 1, 20)


def building(path, weeks):
    """Its demand doubles every Monday."""
    index = pd.date_range("2024-01-01", periods=168 * weeks, freq="1h", tz="UTC")
    heat_kw = 2.0 ** (np.arange(len(index)) // 168) * (10 + index.hour / 23)
    pd.DataFrame({"timestamp": index, "heat_kw": heat_kw}).to_csv(path, index=False)
    return path, UTC


def test_every_week_is_dealt_before_any_is_repeated(tmp_path):
    files = [building(tmp_path / "short.csv", 6), building(tmp_path / "long.csv", 10)]
    assert len({(s.demand, s.start) for s in varied_pool(8, files, ADAPTIVE, MONDAY, 1).sites}) == 8
    by_building = Counter(s.demand for s in varied_pool(20, files, ADAPTIVE, MONDAY, 1).sites)
    assert list(by_building.values()) == [10, 10]


def test_each_plant_is_sized_on_the_weeks_before_its_run(tmp_path):
    plants = {"": ADAPTIVE, "fixed.toml": change_site(ADAPTIVE, {"heat_pump.stages_kw": [4]})}
    files = [building(tmp_path / "heat.csv", 8)]
    sites = varied_pool(4, files, ADAPTIVE, MONDAY, 1, plants=plants).sites
    assert [own.site for own in sites] == [*plants] * 2
    for own in sites:
        pump, week_before = plants[own.site].heat_pump, (own.start - date(2024, 1, 8)).days // 7
        load = own.scale * 11 * 2**week_before / (pump.cop * pump.max_kw)
        assert load == pytest.approx(0.925, abs=0.076)
