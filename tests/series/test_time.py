"""Clock changes, steps, gaps and resampling."""

import random
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.series import ReadOptions, read_demand, resample
from tests.series.files import (
    BERLIN,
    HOUR,
    QUARTER,
    UTC,
    assert_times,
    assert_values,
    column_text,
    moments,
)

MINUTE = timedelta(minutes=1)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("step", [HOUR, QUARTER])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-10-27"),
        ("Europe/Berlin", "2024-03-31"),
        ("America/New_York", "2024-11-03"),
        ("America/Santiago", "2024-04-06T12:00"),
    ],
)
def test_local_stamps_pass_through_a_clock_change(read, caplog, zone, day, step, newest_first):
    times = moments(day, 100, step, ZoneInfo(zone))
    order = slice(None, None, -1 if newest_first else 1)
    table = read(column_text(range(100)[order], times=times[order]), ZoneInfo(zone))
    assert_times(table, times)
    assert_values(table["heat_kw"], range(100))
    assert not caplog.records


def test_a_repeated_hour_that_was_sorted_by_stamp_is_untangled(read):
    times = moments("2024-10-27", 24, QUARTER)
    header, *lines = column_text(range(24), times=times).splitlines()
    table = read("\n".join([header, *sorted(lines, key=lambda line: line[:19])]))
    assert_values(table["heat_kw"], range(24))


def test_an_hour_that_should_repeat_and_does_not_leaves_a_gap(read, caplog):
    table = read(column_text(range(5), times=moments("2024-10-27", 5, zone=UTC)))
    assert_values(table["heat_kw"], [0, 1, 2, None, 3, 4])
    assert "--file-timezone" in caplog.text


def test_a_clock_that_ignores_summer_time_is_read_as_standard_time(read, caplog):
    table = read(column_text(range(48), times=moments("2024-03-30", 48, zone=UTC)))
    assert_times(table, moments("2024-03-30", 48))
    assert_values(table["heat_kw"], range(48))
    assert "ignores summer time" in caplog.text


def test_blank_rows_in_the_skipped_hour_do_not_move_the_summer(read):
    table = read(column_text([1, 2, "", 3, 4], times=moments("2024-03-31", 5, zone=UTC)))
    assert_times(table, moments("2024-03-31", 4))
    assert_values(table["heat_kw"], [1, 2, 3, 4])


@pytest.mark.parametrize("zone", ["UTC", "+00:00", "Atlantic/Reykjavik"])
def test_a_file_can_be_in_another_zone_than_the_site(read, zone):
    times = moments("2024-07-01", 3, zone=UTC)
    table = read(column_text([1, 2, 3], times=times), file_timezone=zone)
    assert_times(table, times)
    assert table.index.tz == BERLIN


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("by_old_clock", [False, True])
def test_end_stamps_become_starts_across_a_clock_change(read, day, by_old_clock):
    starts = moments(day, 25, QUARTER)
    ends = [start + QUARTER for start in starts[:-1]] if by_old_clock else starts[1:]
    table = read(column_text(range(24), times=ends), stamps="end")
    assert_times(table, starts[:-1])
    assert_values(table["heat_kw"], range(24))


def test_days_that_end_with_24_00_point_to_the_stamps_flag(read, caplog):
    text = "time,heat_kw\n" + "".join(f"2024-01-15 {hour:02}:00,5\n" for hour in range(1, 25))
    assert read(text).index[-1].isoformat() == "2024-01-16T00:00:00+01:00"
    assert "--stamps end" in caplog.text


@pytest.mark.parametrize("values", [[7], [0] * 8, [25.5] * 8])
def test_short_constant_and_zero_files_are_read(read, values):
    table = read(column_text(values, times=moments("2024-01-15", len(values), QUARTER)))
    assert_values(resample(table, QUARTER)["heat_kw"], values)
    assert table["outdoor_c"].isna().all()


@pytest.mark.parametrize("kept", [[0, 1, 3, 5], [0, 1, 2, 27, 28], [0, 2, 3, 4], [0, 1, 2, 4]])
def test_absent_rows_become_missing(read, kept):
    times = moments("2024-01-15", 30, QUARTER)
    table = read(column_text(kept, times=[times[row] for row in kept]))
    assert_values(table["heat_kw"], [row if row in kept else None for row in range(kept[-1] + 1)])


def test_the_later_of_two_rows_with_one_stamp_counts(read, caplog):
    times = moments("2024-01-15", 4)
    table = read(column_text([1, 2, 3, 4, 9, ""], times=[*times, times[1], times[2]]))
    assert_values(table["heat_kw"], [1, 9, 3, 4])
    assert "line 6: line 3 has the same stamp" in caplog.text


def test_a_stamp_from_a_logger_that_lost_its_clock_is_named(read, caplog):
    read(column_text(range(6)).replace("2024-01-15 00", "2000-01-01 00"))
    assert "line 2: this stamp is years from all others" in caplog.text


def test_mixed_steps_keep_the_energy(read):
    times = moments("2024-01-15", 8) + moments("2024-01-15T08:00", 40, QUARTER)
    times += moments("2024-01-15T18:00", 20, 3 * MINUTE)
    table = read(column_text([4] * 8 + [8] * 40 + [0, 20] * 10, times=times))
    assert_times(table, moments("2024-01-15", 76, QUARTER))
    assert table["heat_kw"].sum(skipna=False) / 4 == pytest.approx(4 * 8 + 8 * 10 + 10)


def test_stamps_a_few_seconds_off_land_on_their_grid(read):
    times, chance = moments("2024-01-15", 50, QUARTER), random.Random(1)
    late = [time + timedelta(seconds=chance.randint(-3, 9)) for time in times]
    table = read(column_text(range(50), times=late))
    assert_times(table, times)
    assert_values(table["heat_kw"], range(50))


def test_a_log_on_change_holds_its_values_but_not_through_an_outage(read):
    chance = random.Random(2)
    lengths_s = [chance.randint(60, 3000) for _ in range(60)]
    start = moments("2024-01-15", 1)[0]
    times = [start + timedelta(seconds=int(s)) for s in np.cumsum([0, *lengths_s])]
    values = [10 * (row % 2) for row in range(61)]
    table = read(column_text([*values, 5], times=[*times, times[-1] + 48 * HOUR]))["heat_kw"]
    energy_kws = table[: times[-1] + HOUR].sum() * (table.index[1] - table.index[0]).seconds
    assert energy_kws == pytest.approx(np.dot(values[:-1], lengths_s), rel=0.01)
    assert table[times[-1] + HOUR : times[-1] + 47 * HOUR].isna().all()


def test_a_column_with_a_slower_step_is_held_between_its_rows(read):
    cells = [f"5,{row // 4 if row % 4 == 0 else ''}" for row in range(96)]
    table = read(column_text(cells, "heat_kw,outdoor_c", moments("2024-01-15", 96, QUARTER)))
    assert_values(table["outdoor_c"], np.repeat(range(24), 4))


def test_daily_energy_is_spread_over_the_days_true_length(read):
    text = "date,heat_kwh\n2024-03-30,240\n2024-03-31,230\n2024-04-01,240\n2024-04-02,240\n"
    table = read(text, columns={"heat_kw": "heat_kwh:kWh-interval"})
    assert [stamp.hour for stamp in table.index] == [0] * 4
    assert_values(resample(table, HOUR)["heat_kw"], [10] * 95)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_changing_day_has_92_or_100_quarter_hours(read, day, hours):
    table = resample(read(column_text(range(hours), times=moments(day, hours))), QUARTER)
    assert_times(table, moments(day, 4 * hours, QUARTER))
    assert_values(table["heat_kw"], np.repeat(range(hours), 4))


def test_hours_follow_the_local_clock_in_a_half_hour_zone(read):
    zone = ZoneInfo("Asia/Kolkata")
    table = read(column_text(range(8), times=moments("2024-01-15", 8, QUARTER, zone)), zone)
    hourly = resample(table, HOUR)
    assert_times(hourly, moments("2024-01-15", 2, zone=zone))
    assert_values(hourly["heat_kw"], [1.5, 5.5])


def test_resampling_interpolates_temperatures_and_keeps_gaps(read):
    table = resample(
        read(column_text(["8,0", "4,4", ",", "2,1"], "heat_kw,outdoor_c")), 2 * QUARTER
    )
    assert_values(table["heat_kw"], [8, 8, 4, 4, None, None, 2, 2])
    assert_values(table["outdoor_c"], [0, 1, 3, 4, None, None, 1, 1])


def test_a_longer_step_needs_half_of_its_values(read):
    table = read(
        column_text([2, 4, "", "", 6, "", "", ""], times=moments("2024-01-15", 8, QUARTER))
    )
    assert_values(resample(table, HOUR)["heat_kw"], [3, None])


@given(
    values=st.lists(st.integers(0, 40_000), min_size=4, max_size=60),
    minutes=st.sampled_from([1, 5, 10, 15, 20, 60]),
    start=st.sampled_from(["2024-03-31T01:00", "2024-10-27T01:00", "2023-12-31T23:00"]),
    separator=st.sampled_from(";\t|"),
    mark=st.sampled_from(".,"),
    spelling=st.sampled_from(["%d.%m.%Y %H:%M", "%F %T", "%b %d %Y %I:%M %p", "%FT%T%z"]),
    newest_first=st.booleans(),
)
def test_any_written_series_comes_back_and_keeps_its_energy(
    tmp_path_factory, values, minutes, start, separator, mark, spelling, newest_first
):
    times = moments(start, len(values), minutes * MINUTE)
    heat = [value / 100 + 0.001 for value in values]
    lines = [
        f"{time:{spelling}}{separator}" + f"{value:.4f}".replace(".", mark)
        for time, value in zip(times, heat, strict=True)
    ]
    path = tmp_path_factory.getbasetemp() / "drawn.csv"
    path.write_text("\n".join([f"time{separator}heat_kw", *lines[:: -1 if newest_first else 1]]))
    table = read_demand(path, BERLIN, ReadOptions())
    assert_times(table, times)
    assert_values(table["heat_kw"], heat)
    assert resample(table, MINUTE)["heat_kw"].sum() == pytest.approx(sum(heat) * minutes)
