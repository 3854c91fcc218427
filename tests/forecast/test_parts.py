from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.forecast.backbone import run_backbone
from heatflex.forecast.known import Known, Trace, mean_powers, temperatures_at
from heatflex.forecast.past import read_past
from heatflex.forecast.uncertainty import autocorrelation
from heatflex.site import Site, change_site
from heatflex.site.calendar import Calendar
from tests.forecast.buildings import DAY, MIDNIGHT, SITE, building, wander


def trace(values, step):
    index = pd.date_range("1970-01-01", periods=len(values), freq=step, tz="UTC")
    return Trace.of(pd.Series(values, index, dtype=float))


def test_the_autocorrelation_is_the_papers_equation_6():
    errors = 3 + wander(np.random.default_rng(0), 500, memory=8)
    centred = errors - errors.mean()
    literal = [centred[: 500 - lag] @ centred[lag:] / 500 / errors.var() for lag in range(30)]
    assert autocorrelation(errors, 30) == pytest.approx(literal)


def test_rows_are_averaged_by_their_overlap_and_a_gap_is_no_zero():
    power = trace([3, 6, 9, np.nan, np.nan, 12], "10min")
    means_kw = mean_powers(power, np.arange(5) * 900.0)
    assert means_kw == pytest.approx([4, 8, np.nan, 12], nan_ok=True)


def test_short_gaps_in_the_temperature_are_bridged_and_long_ones_are_not():
    outdoor = trace([0, np.nan, -999, 3, *[np.nan] * 8, 5], "1h")
    found_c = temperatures_at(outdoor, np.array([1.5, 8.0, 12.9, 13.1]) * 3600)
    assert found_c == pytest.approx([1, np.nan, 5, np.nan], nan_ok=True)


@pytest.mark.parametrize("lead_days", [0, 2])
def test_the_backbone_forecasts_each_day_from_earlier_days_only(lead_days):
    known = Known.of(building()).earlier(MIDNIGHT.timestamp())
    table = read_past(known, Trace.of(None), DAY, SITE.zone, Calendar(SITE)).with_weather
    changed = replace(table, heat_kw=table.heat_kw + 9.0 * (np.arange(table.days) >= 20)[:, None])
    plain, other = (run_backbone(each, lead_days).adjusted_kw for each in (table, changed))
    unaware = 21 + lead_days
    np.testing.assert_array_equal(plain[:unaware], other[:unaware])
    assert (other[unaware] > plain[unaware]).all()


@pytest.mark.parametrize(
    ("zone", "country", "day", "is_off"),
    [
        ("Europe/Zurich", "", date(2025, 8, 1), True),
        ("Europe/Zurich", "none", date(2025, 8, 1), False),
        ("Europe/Zurich", "DE", date(2025, 1, 6), False),
        ("Europe/Zurich", "de-by", date(2025, 1, 6), True),
        ("UTC", "", date(2025, 12, 25), False),
        ("UTC", "", date(2025, 12, 27), True),
    ],
)
def test_holidays_follow_the_country_or_else_the_time_zone(zone, country, day, is_off):
    calendar = Calendar(Site(timezone=zone, forecast={"country": country}))
    assert calendar.days_off([day]).tolist() == [is_off]


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("country", "Atlantis", "ISO 3166"),
        ("country", "CH-XX", "ISO 3166"),
        ("country", "utils", "ISO 3166"),
        ("weather", "file", "weather_file"),
        ("weather", "open-meteo", "latitude and longitude"),
        ("open_meteo_url", "file:///weather.json", "open_meteo_url"),
    ],
)
def test_an_unusable_setting_is_refused_with_its_cure(key, value, cure):
    with pytest.raises(InputError, match=cure):
        change_site(SITE, {f"forecast.{key}": value})
