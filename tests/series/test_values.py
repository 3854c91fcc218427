"""Registers, placeholders and what counts as missing."""

import numpy as np
import pytest

from heatflex.errors import InputError
from tests.series.files import HEAT, QUARTER, assert_values, column_text, moments

POWER = [10 + row % 7 for row in range(47)]
COUNT = np.cumsum([0, *POWER])


def register(read, readings, header="heat_kwh"):
    return read(column_text(list(readings), header))["heat_kw"].iloc[:-1]


def without(*rows):
    return [None if row in rows else power for row, power in enumerate(POWER)]


@pytest.mark.parametrize("first", [0, 3, 52_000])
def test_a_register_gives_the_power_up_to_the_next_reading(read, first):
    assert_values(register(read, first + COUNT), POWER)
    assert_values(register(read, (first + COUNT) * 0.0036, "Heat meter [GJ]"), POWER)


@pytest.mark.parametrize("dropout", [0, "", -1, 65535, 4294967295])
@pytest.mark.parametrize("rows", [[20], [20, 21, 22], [0, 1], [47]])
def test_a_registers_dropout_is_missing_and_leaves_no_spike(read, dropout, rows):
    readings = [dropout if row in rows else 5000 + count for row, count in enumerate(COUNT)]
    assert_values(register(read, readings), without(*rows, rows[0] - 1))


@pytest.mark.parametrize("wrong", [4900, 5600])
def test_a_register_that_sticks_at_a_wrong_value_and_recovers_leaves_a_gap(read, wrong):
    readings = [wrong if 20 <= row < 24 else 5000 + count for row, count in enumerate(COUNT)]
    assert_values(register(read, readings), without(*range(19, 24)))


@pytest.mark.parametrize("wrong", [17, 9e6])
def test_a_single_misread_register_value_leaves_no_spike(read, wrong):
    power = register(read, [wrong if row == 20 else 5000 + c for row, c in enumerate(COUNT)])
    assert 2 <= power.isna().sum() <= 3
    assert_values(power, without(*np.flatnonzero(power.isna())))


@pytest.mark.parametrize("new_first", [0, 700, 800_000])
def test_a_changed_meter_costs_one_interval(read, new_first):
    readings = np.where(np.arange(48) < 20, 5000 + COUNT, new_first + COUNT - COUNT[20])
    assert_values(register(read, readings), without(19))


@pytest.mark.parametrize("full", [100_000, 2**16])
def test_a_rollover_is_counted_through(read, full):
    assert_values(register(read, (full - 205 + COUNT) % full), POWER)


def test_a_counter_that_starts_anew_each_day_is_a_register(read):
    assert_values(register(read, COUNT - np.repeat(COUNT[[0, 24]], 24)), without(23))


def test_a_register_that_stands_still_is_a_true_zero(read):
    assert_values(register(read, [5000, 5010, 5010, 5010, 5022]), [10, 0, 0, 12])


def test_a_gap_in_a_register_stays_a_gap(read):
    lines = column_text(list(5000 + COUNT), "heat_kwh").splitlines(keepends=True)
    table = read("".join(lines[:11] + lines[17:]))
    assert_values(table["heat_kw"].iloc[:-1], without(*range(9, 16)))


@pytest.mark.parametrize(
    "amounts",
    [HEAT, [0, 0, 5, 5, 0, 5], [3] * 8, list(20 + np.sin(np.arange(96) / 15)), [9, 7, 8, 6]],
)
def test_energy_per_interval_becomes_mean_power(read, amounts):
    times = moments("2024-01-15", len(amounts), QUARTER)
    table = read(column_text(amounts, "Heat (kWh)", times))
    assert_values(table["heat_kw"], 4 * np.array(amounts))


def test_a_short_rising_column_of_energy_needs_the_users_word(read):
    text = column_text([3, 4, 6], "e")
    with pytest.raises(InputError, match=r"heat_kw=e:kWh-register.*heat_kw=e:kWh-interval"):
        read(text, columns={"heat_kw": "e:kWh"})
    assert_values(read(text, columns={"heat_kw": "e:kWh-register"})["heat_kw"], [1, 2, None])
    assert_values(read(text, columns={"heat_kw": "e:kWh-interval"})["heat_kw"], [3, 4, 6])


@pytest.mark.parametrize(
    "nothing",
    ["", "n/a", "---", "NaN", "inf", "3.4e38", "#N/A", "null", "-999", "9999", "65535", "-3276.8"],
)
def test_a_placeholder_is_missing_and_a_zero_is_zero(read, caplog, nothing):
    table = read(column_text(["12.5,1.5", f"{nothing},{nothing}", "0,0"], "heat_kw,outdoor_c"))
    assert_values(table["heat_kw"], [12.5, None, 0])
    assert_values(table["outdoor_c"], [1.5, None, 0])
    assert not caplog.records


def test_minus_39_9_is_a_dead_sensor_in_a_mild_winter_and_weather_in_a_hard_one(read):
    mild = read(column_text(["1,2", "1,-39.9", "1,3"], "heat_kw,outdoor_c"))
    hard = read(column_text(["1,-38.5", "1,-39.9", "1,-41"], "heat_kw,outdoor_c"))
    assert_values(mild["outdoor_c"], [2, None, 3])
    assert_values(hard["outdoor_c"], [-38.5, -39.9, -41])


def test_999_kw_among_its_like_is_a_measurement_unless_it_sticks(read):
    assert_values(read(column_text([970, 999, 1020]))["heat_kw"], [970, 999, 1020])
    assert read(column_text([970, *[999] * 9, 1020]))["heat_kw"].count() == 2


def test_the_user_can_name_a_placeholder(read):
    assert_values(read(column_text([5, 888, 6]), missing=(888,))["heat_kw"], [5, None, 6])


def test_negative_demand_is_missing_unless_it_is_noise(read, caplog):
    assert_values(read(column_text([5, -1, -0.02, 6]))["heat_kw"], [5, None, 0, 6])
    assert "line 3" in caplog.text


def test_a_word_among_numbers_is_missing_and_its_line_is_named(read, caplog):
    assert_values(read(column_text([5, "about 7", 6]))["heat_kw"], [5, None, 6])
    assert "line 3: 'about 7'" in caplog.text


def test_a_last_number_that_was_cut_off_is_missing(read):
    table = read(column_text([f"{value:.2f}" for value in HEAT])[:-5])
    assert_values(table["heat_kw"], [*HEAT[:-1], None])


def test_a_heat_pumps_power_is_not_taken_for_heat_in_silence(read, caplog):
    table = read(column_text(["3,10"], "Heat pump power (kW),Heat (kW)"))
    assert_values(table["heat_kw"], [10])
    read(column_text([3], "Heat pump power (kW)"))
    assert "Confirm it with --column heat_kw=" in caplog.text


def test_a_lone_spike_is_missing_and_its_line_is_named(read, caplog):
    assert_values(read(column_text([20, 21, 1e6, 22]))["heat_kw"], [20, 21, None, 22])
    assert "line 4" in caplog.text


def test_a_placeholder_within_the_range_shows_by_its_neighbours(read):
    table = read(column_text([60000, 40000, 21000, 65535, 20000], "heat_w"))
    assert_values(table["heat_kw"], [60, 40, 21, None, 20])


def test_a_guess_between_register_and_amounts_is_never_silent(read, caplog):
    assert_values(register(read, [200, 210, 220, 230, 0, 10, 20]), [10, 10, 10, None, 10, 10])
    assert "read as a cumulative register" in caplog.text
    assert_values(read(column_text(POWER, "heat_kwh"))["heat_kw"], POWER)
    assert "read as energy per interval" in caplog.text


def test_a_hot_outdoors_without_a_unit_points_to_fahrenheit(read, caplog):
    read(column_text(["5,38", "5,45"], "heat_kw,OAT"))
    assert "--column outdoor_c=OAT:F" in caplog.text
