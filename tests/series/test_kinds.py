"""Signals, prices, weather and plant logs."""

from datetime import timedelta

import numpy as np
import pytest

from heatflex.errors import InputError
from heatflex.series import ReadOptions, read_plant_log, read_prices, read_signal, read_weather
from tests.series.files import BERLIN, assert_values, column_text, moments

SECOND = timedelta(seconds=1)
WAVE = [0.5, -1, 1, 0.25]


def signal_text(start, values=WAVE, step_s=2, header="signal"):
    return column_text(values, header, moments(start, len(values), step_s * SECOND))


def test_a_signal_lands_at_its_own_time_of_day_with_its_own_sign(save):
    days = read_signal(save(signal_text("2024-01-15T01:00")), BERLIN)
    assert days.shape == (1, 43200)
    assert_values(days[0, 1799:1805], [None, *WAVE, None])
    assert np.isfinite(days).sum() == 4


@pytest.mark.parametrize(
    ("step_s", "expected"), [(1, [0.5, 1, None]), (4, np.repeat(WAVE, 2)), (10, np.repeat(WAVE, 5))]
)
def test_other_steps_are_held_or_sampled(save, step_s, expected):
    days = read_signal(save(signal_text("2024-01-15", step_s=step_s)), BERLIN)
    assert_values(days[0, : len(expected)], expected)


def test_a_folder_is_read_in_date_order_whatever_its_files_are_called(save, tmp_path):
    for name, day, value in (
        ("a.csv", "13/02", 0.3),
        ("b.CSV", "02/01", 0.1),
        ("c.txt", "01/02", 0.2),
    ):
        save(f"time,RegD\n{day}/2024 00:00:00,{value}\n{day}/2024 00:00:02,0\n", name)
    save("about these files", "README.txt")
    assert_values(read_signal(tmp_path, BERLIN)[:, 0], [0.1, 0.2, 0.3])


def test_two_halves_of_a_day_join(save, tmp_path):
    save(signal_text("2024-01-15"), "morning.csv")
    save(signal_text("2024-01-15T12:00"), "afternoon.csv")
    assert np.isfinite(read_signal(tmp_path, BERLIN)).sum(axis=1).tolist() == [8]


def test_days_across_the_header_become_rows_and_a_closing_midnight_opens_no_day(save):
    text = ",8/1/2017,8/2/2017\n23:59:56,0.1,-0.1\n23:59:58,0.2,-0.2\n0:00:00,0.3,-0.3\n"
    days = read_signal(save(text), BERLIN)
    assert_values(days[:, -2:], [[0.1, 0.2], [-0.1, -0.2]])
    assert np.isfinite(days).sum() == 4


def test_a_signal_needs_no_date_and_may_be_in_percent(save):
    days = read_signal(save("Time;AGC [%]\n00:00:00;50\n00:00:02;-100\n"), BERLIN)
    assert_values(days[0, :2], [0.5, -1])


def test_unix_stamps_take_the_sites_time_of_day(save):
    start = int(moments("2024-07-01", 1)[0].timestamp())
    days = read_signal(save(f"time,signal\n{start},0.5\n{start + 2},0.25\n"), BERLIN)
    assert_values(days[0, :2], [0.5, 0.25])


def test_options_meant_for_the_demand_leave_the_signal_alone(save):
    options = ReadOptions({"timestamp": "Datum+Zeit", "heat_kw": "e:MWh"}, decimal="comma")
    days = read_signal(save(signal_text("2024-01-15", ["0.500", "-1.000"])), BERLIN, options)
    assert_values(days[0, :2], [0.5, -1])


def test_a_signal_out_of_range_is_refused_by_line(save):
    with pytest.raises(InputError, match=r"line 3: signal = 37.*outside -1 to 1"):
        read_signal(save(signal_text("2024-01-15", [0, 37, 0])), BERLIN)


def test_an_empty_signal_folder_is_explained(tmp_path):
    with pytest.raises(InputError, match="no CSV files"):
        read_signal(tmp_path, BERLIN)


@pytest.mark.parametrize(
    ("header", "per_mwh"),
    [
        ("price_per_mwh", 1),
        ("Day-ahead Price (EUR/MWh)", 1),
        ("Deutschland [€/MWh]", 1),
        ("price_eur_mwh", 1),
        ("Preis ct/kWh", 10),
        ("Spotpris öre/kWh", 10),
        ("price EUR/kWh", 1000),
        ("Price / EUR/MWh", 1),
    ],
)
def test_prices_may_be_negative_and_come_per_mwh(save, header, per_mwh):
    table = read_prices(save(column_text([-5.5, 0, 99.9], header)), BERLIN)
    assert_values(table["price_per_mwh"], np.array([-5.5, 0, 99.9]) * per_mwh)


def test_prices_may_carry_a_currency_sign(save):
    table = read_prices(save(column_text(["$-5.5", "-$1", "7 €"], "price_per_mwh")), BERLIN)
    assert_values(table["price_per_mwh"], [-5.5, -1, 7])


def test_a_weather_file_needs_no_demand(save):
    table = read_weather(save(column_text(["80,-2.5", "85,1"], "Humidity,temperature_2m")), BERLIN)
    assert_values(table["outdoor_c"], [-2.5, 1])


def log_text(sensors, extra=""):
    tank = ",".join(f"tank_{number}_c" for number in sensors)
    cells = [",".join(["-0.15,20", *(str(40 - n) for n in sensors)]) + ",30" * extra.count(",")] * 5
    return column_text(
        cells, f"electric_kw,demand_kw,{tank}{extra}", moments("2024-01-15", 5, SECOND)
    )


def test_a_plant_log_keeps_its_step_its_noise_and_every_tank_sensor(save):
    table = read_plant_log(save(log_text(range(12, 0, -1), ",speed_pct,heat_kw")), BERLIN)
    tank = [f"tank_{number}_c" for number in range(1, 13)]
    assert list(table) == ["electric_kw", "demand_kw", *tank, "heat_kw", "speed_pct"]
    assert table.index.freq == SECOND
    assert_values(table.iloc[0], [-0.15, 20, *range(39, 27, -1), 30, 30])


def test_a_hole_among_the_tank_sensors_is_named(save):
    with pytest.raises(InputError, match="--column tank_2_c="):
        read_plant_log(save(log_text([1, 3])), BERLIN)
