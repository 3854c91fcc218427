"""Files in the forms that building systems, home automation and meters export."""

import random
from datetime import timedelta

import numpy as np
import pytest

from tests.series.files import (
    HOUR,
    QUARTER,
    UTC,
    assert_values,
    column_text,
    lines_text,
    moments,
    wave,
)

MINUTE = timedelta(minutes=1)
DAY = moments("2024-02-20", 96, QUARTER)
HEAT = wave(96)
OUTDOOR = wave(48, 3, 2)


def history(*series):
    """Home Assistant's download: one entity after the other."""
    rows = (
        f"{name},{value},{time.astimezone(UTC):%FT%T.%f}"[:-3] + "Z"
        for name, times, values in series
        for time, value in zip(times, values, strict=True)
    )
    return lines_text("entity_id,state,last_changed", rows)


def late(times, seconds):
    return [time + timedelta(seconds=seconds) for time in times]


TWO_ENTITIES = history(
    ("sensor.boiler_heat", late(DAY, 2.4), [round(kw * 1000) for kw in HEAT]),
    ("sensor.outside_temperature", late(DAY[::2], 31), OUTDOOR),
)


def test_two_entities_are_refused_with_the_column_and_its_values(refusal):
    said = refusal(TWO_ENTITIES, "--column", "heat_kw=state:W")
    assert "'entity_id'" in said
    assert "'sensor.boiler_heat', 'sensor.outside_temperature'" in said


def test_where_picks_one_entity(inspect):
    table = inspect(
        TWO_ENTITIES, "--column=heat_kw=state:W", "--where=entity_id=sensor.boiler_heat"
    )
    assert_values(table["heat_kw"], HEAT)


@pytest.mark.parametrize(
    "flags",
    [
        ["--column=heat_kw=sensor.boiler_heat:W", "--column=outdoor_c=sensor.outside_temperature"],
        ["--column=heat_kw=state:W", "--column=series=entity_id"],
        ["--column=heat_kw=state:W", "--where=entity_id=*heat", "--where=entity_id=*temperature"],
    ],
)
def test_a_long_file_supplies_several_quantities(inspect, flags):
    table = inspect(TWO_ENTITIES, *flags)
    assert_values(table["heat_kw"], HEAT)
    assert_values(table["outdoor_c"], np.repeat(OUTDOOR, 2))


def test_a_metasys_export_is_read_by_object_with_the_units_of_its_cells(inspect, refusal):
    rows = (
        f'"{time:%d/%m/%y %T}","B7:NAE2/Meter.{name} (Trend)","{name} (Trend)","{value}",'
        for time, kw in zip(DAY[::-1], HEAT[::-1], strict=True)
        for name, value in (("Output", f"{kw} kW"), ("Total", "51200 kWh"), ("Fan", "0.4 kVA"))
    )
    text = lines_text('"Date / Time","Name Path Reference","Object Name","Object Value",', rows)
    named = "--column=heat_kw=Object Value:kW"
    assert "'Output (Trend)', 'Total (Trend)', 'Fan (Trend)'" in refusal(text, named)
    assert_values(inspect(text, named, "--where=Object Name=Output")["heat_kw"], HEAT)


def two_series(key, first, second, shift_s, by_time):
    rows = [(time, first, kw) for time, kw in zip(DAY, HEAT, strict=True)]
    rows += [
        (time, second, kw) for time, kw in zip(late(DAY, shift_s), wave(96, 9, 1), strict=True)
    ]
    rows = sorted(rows) if by_time else rows
    return lines_text(f"time,{key},heat_kw", (f"{t:%F %T},{name},{kw}" for t, name, kw in rows))


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize(
    ("labels", "shift_s"),
    [
        (("Nord", "Süd"), 0),
        (("Nord", "Süd"), 20),
        (("Nord", "Süd"), 450),
        (("17", "4"), 0),
        (("17", "4"), 20),
    ],
)
def test_mixing_is_found_whatever_the_column_is_called(inspect, refusal, labels, shift_s, by_time):
    text = two_series("Strang", *labels, shift_s, by_time)
    assert "column 'Strang' shows that the rows mix" in refusal(text)
    assert_values(inspect(text, f"--where=Strang={labels[0]}")["heat_kw"], HEAT)


def test_a_second_series_is_found_far_below_the_head_of_the_file(refusal):
    times = moments("2024-02-20", 2500, MINUTE)
    rows = (
        f"{time:%F %T},{name},{ord(name) + row % 9}"
        for name in "AB"
        for row, time in enumerate(times)
    )
    assert "'A', 'B'" in refusal(lines_text("time,Strang,heat_kw", rows))


@pytest.mark.parametrize(
    "label",
    [
        lambda time: f"{time:%A}",
        lambda time: "peak" if 6 <= time.hour < 22 else "night",
        lambda time: ("boost", "eco")[time.minute // 15 % 2],
        lambda time: "summer" if time.dst() else "winter",
    ],
)
def test_a_label_that_describes_one_series_is_no_mixing(inspect, label):
    times = moments("2024-10-25", 400, QUARTER)
    cells = [f"{label(time)},{kw}" for time, kw in zip(times, wave(400), strict=True)]
    assert_values(inspect(column_text(cells, "Art,heat_kw", times))["heat_kw"], wave(400))


def test_a_column_of_units_gives_each_row_its_own(inspect):
    cells = [f"{kw},kW" if row < 50 else f"{kw * 1000:.0f},W" for row, kw in enumerate(HEAT)]
    assert_values(inspect(column_text(cells, "Heat,Unit", DAY))["heat_kw"], HEAT)


def test_niagaras_rows_that_are_down_or_stale_are_missing(inspect):
    rows = (
        f"{time:%d-%b-%y %I:%M:%S %p} CET,{{ }},"
        + ('"{down,stale}",0.0' if 30 <= row < 50 else f"{{ok}},{kw}")
        for row, (time, kw) in enumerate(zip(DAY, HEAT, strict=True))
    )
    text = "\ufeffhistory:Hall/Load\n\n" + lines_text(
        "Timestamp,Trend Flags,Status,Value (kW)", rows
    )
    table = inspect(text, "--column=heat_kw=4")
    assert_values(table["heat_kw"], [*HEAT[:30], *[None] * 20, *HEAT[50:]])
    assert "{down,stale}" in table.attrs["warnings"]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Quality", "Good", "Bad_CommunicationError"),
        ("Quality", "192", "24"),
        ("StatusCode", "0", "2147483648"),
        ("Reliability", "No Fault Detected", "Open Loop"),
        ("Status", "{alarm}", "{fault}"),
        ("Quality", "1", "0"),
        ("Valid", "true", "false"),
        ("Heat error", "0", "1"),
        ("Wertstatus", "gültig", "gestört"),
    ],
)
def test_status_columns_are_obeyed_in_their_own_words(read, header, good, bad):
    table = read(column_text([f"5,{good}", f"0,{bad}", f"6,{good}"], f"heat_kw,{header}"))
    assert_values(table["heat_kw"], [5, None, 6])


def test_a_status_speaks_only_of_its_own_column(read):
    cells = ["5,ok,1,fault,fault,1", "0,fault,2,ok,ok,0"]
    table = read(column_text(cells, "heat_kw,Status,outdoor_c,Status,Pump status,Run status"))
    assert_values(table.to_numpy(), [[5, None], [None, 2]])


@pytest.mark.parametrize(("step", "rows"), [(HOUR, 60), (5 * MINUTE, 100)])
def test_a_frozen_meter_is_missing_with_a_warning(inspect, step, rows):
    values = [*wave(40), *[37.19] * rows, *wave(20)]
    table = inspect(column_text(values, times=moments("2024-02-20", len(values), step)))
    assert_values(table["heat_kw"], [*wave(40), *[None] * rows, *wave(20)])
    assert "frozen at 37.19" in table.attrs["warnings"]


@pytest.mark.parametrize(
    "values", [[*wave(30), *[0] * 50], [*wave(30), *[0.3] * 50], [20] * 30 + [30] * 30]
)
def test_a_plant_at_rest_and_a_made_up_profile_are_not_frozen(read, values):
    assert_values(read(column_text(values))["heat_kw"], values)


def test_a_meter_that_moves_slowly_is_frozen_only_where_it_rests_for_days(read):
    values = [31.3 if 300 <= row < 900 else round(28 + np.sin(row / 70), 1) for row in range(1500)]
    table = read(column_text(values, times=moments("2024-02-20", 1500, 5 * MINUTE)))
    assert list(np.flatnonzero(table["heat_kw"].isna())) == list(range(300, 900))


def test_noisy_amounts_that_drift_upwards_are_no_wobbling_register(read):
    chance = random.Random(6)
    amounts = [1000 + 2 * row + chance.randint(-8, 8) for row in range(96)]
    assert_values(read(column_text(amounts, "Heat (kWh)"))["heat_kw"], amounts)


def test_a_register_that_freezes_and_catches_up_leaves_a_gap(inspect):
    counts = 7000 + np.cumsum(wave(100)).round(2)
    counts[40:70] = counts[39]
    table = inspect(column_text(counts, "heat_kwh"))
    assert table["heat_kw"].iloc[39:70].isna().all()
    assert table["heat_kw"].count() == 99 - 31
    assert "frozen" in table.attrs["warnings"]


@pytest.mark.parametrize("rise_kwh", [1.5, 0])
def test_a_register_whose_last_digit_wobbles_is_still_a_register(inspect, rise_kwh):
    chance, counts = random.Random(3), 6400 + rise_kwh * np.clip(np.arange(289) - 100, 0, 96)
    cells = [
        f"{n + (0 if 100 <= row <= 196 else chance.choice((-0.1, 0, 0.1))):.1f}"
        for row, n in enumerate(counts)
    ]
    table = inspect(
        column_text(cells, "heat energy total (kWh)", moments("2024-02-20", 289, 5 * MINUTE))
    )
    assert table["heat_kw"].mean() == pytest.approx(rise_kwh * 96 / 24, abs=0.01)
    assert table["heat_kw"].count() == 288


@pytest.mark.parametrize("header", ["entity_id,state,last_changed", "entity_id,state,time"])
def test_hourly_statistics_are_kept_beside_states_every_few_seconds(inspect, header):
    chance, hours = random.Random(4), moments("2024-02-20T06:00", 49, zone=UTC)
    counts = 900 + 15 * np.cumsum([6 < time.hour <= 18 for time in hours])
    changed = np.diff(counts, prepend=0) != 0
    changed[-1] = True
    seconds = np.cumsum([chance.uniform(9, 12) for _ in range(300)])
    times = [*np.array(hours)[changed], *(hours[-1] + timedelta(seconds=s) for s in seconds)]
    values = [*counts[changed], *(counts[-1] + 15 * seconds / 3600).round(3)]
    text = history(("sensor.heat", times, values)).replace("entity_id,state,last_changed", header)
    heat_kw = inspect(text, "--column=heat_kw=state:kWh")["heat_kw"]
    assert heat_kw.isna().mean() < 0.001
    assert heat_kw.mean() == pytest.approx(
        (values[-1] - 900) / (48 + seconds[-1] / 3600), rel=0.002
    )
    assert (heat_kw.filter(like="2024-02-21T02") == 0).all()


@pytest.mark.parametrize(("header", "jitter_s"), [("last_changed", 90), ("time", 90), ("time", 0)])
def test_a_zero_that_is_logged_once_holds_through_the_night(inspect, header, jitter_s):
    chance, times, watts = random.Random(5), [], []
    for morning in moments("2024-02-20T06:00", 3, 24 * HOUR, UTC):
        times += [
            morning + n * 5 * MINUTE + timedelta(seconds=chance.randint(0, jitter_s))
            for n in range(145)
        ]
        watts += [round(1000 * kw) for kw in wave(144)] + [0]
    text = history(("sensor.heat", times, watts)).replace("last_changed", header)
    heat_kw = inspect(text, "--column=heat_kw=state:W", zone="UTC")["heat_kw"]
    assert heat_kw.notna().all()
    assert 24 * heat_kw.filter(like="2024-02-21").mean() == pytest.approx(
        sum(wave(144)) / 12, rel=0.01
    )


def test_heat_that_is_negative_during_a_defrost_counts(inspect):
    times = moments("2024-02-20", 288, 5 * MINUTE)
    watts = [-7000 if row % 14 == 6 else round(1000 * kw) for row, kw in enumerate(wave(288))]
    rows = (f"{time.timestamp():.0f},{w}" for time, w in zip(times, watts, strict=True))
    table = inspect(lines_text('"Unix timestamp","hp:hp_heat"', rows), "--column=heat_kw=2:W")
    assert_values(table["heat_kw"], np.array(watts) / 1000)


def test_a_register_that_slips_back_during_defrosts_keeps_its_energy(read):
    amounts = [-0.6 if row % 8 in (4, 5) else 2.4 for row in range(200)]
    counts = (5000 + np.cumsum(amounts)).round(1)
    heat_kw = read(column_text(counts, "heat_kwh", moments("2024-02-20", 200, 5 * MINUTE)))[
        "heat_kw"
    ]
    assert heat_kw.sum() / 12 == pytest.approx(counts[-1] - counts[0])


def test_an_m_bus_log_has_no_header_and_a_point_before_its_seconds(inspect):
    rows = (
        f"cellar;70012345;{3100 + 6 * row};{88 + row / 4};OK;{time:%F %H:%M}.0{row % 3 + 4}"
        for row, time in enumerate(DAY)
    )
    table = inspect(lines_text("", rows), "--column=heat_kw=3:kWh")
    assert_values(table["heat_kw"], [24] * 95 + [None])
    assert table.index[1] == DAY[1].isoformat()


@pytest.mark.parametrize(
    ("unit", "kw"),
    [
        ("tons", 3.516853), ("Ton", 3.516853), ("BTU/hr", 2.93071e-4), ("Btuh", 2.93071e-4),
        ("BTUs/hour", 2.93071e-4), ("kBtu/h", 0.293071), ("KBTUH", 0.293071), ("MBH", 0.293071),
        ("MMBtu/hr", 293.071), ("therms/hr", 29.3071), ("therms", 29.3071), ("ton-hrs", 3.516853),
    ],
)  # fmt: skip
def test_us_units_are_read_in_a_header_and_in_a_flag(read, unit, kw):
    cells = ["2,32", "1,41", "2,50", "1,32", "2,32"]
    for header, columns in ((f"HW Load ({unit})", {}), ("x", {"heat_kw": f"x:{unit}"})):
        table = read(column_text(cells, f"{header},OAT"), columns=columns)
        assert_values(table["heat_kw"] / kw, [2, 1, 2, 1, 2])
        assert_values(table["outdoor_c"], [0, 5, 10, 0, 0])


@pytest.mark.parametrize(
    "header",
    [
        "Heat (MBtu/h),x",
        "Heat (kWh x 10),x",
        "Heat [kVA],x",
        "heat_kw,Outdoor (°Ré)",
        "heat_kw,Outdoor [0.1 °C]",
    ],
)
def test_an_unknown_unit_is_never_guessed(refusal, header):
    assert "has the unknown unit" in refusal(column_text(["5,1", "6,2"], header))


def test_thermal_is_not_taken_for_therms(read):
    assert_values(read(column_text([5, 6], "Leistung (therm) [kW]"))["heat_kw"], [5, 6])


@pytest.mark.parametrize(
    ("header", "is_guess"),
    [
        ("Jahr;Monat;Tag_im_Monat;Wochentag;Stunde_des_Tages", False),
        ("Kalenderjahr;Monat_im_Jahr;Monatstag;Tag_der_Woche;Tagesstunde", False),
        ("Year;MonthOfYear;DayOfMonth;DayOfWeek;HourOfDay", False),
        ("Anno;Mese;Giorno_del_mese;Giorno_della_settimana;Ora_del_giorno", False),
        ("A;B;C;D;E", True),
    ],
)
@pytest.mark.parametrize("weekday", ["%u", "%a"])
def test_a_date_in_columns_with_names_of_their_own_needs_no_flag(
    inspect, header, is_guess, weekday
):
    times = moments("2024-01-27", 240)
    rows = (
        f"{t.year};{t.month};{t.day};{t:{weekday}};{t.hour};{kw}"
        for t, kw in zip(times, wave(240), strict=True)
    )
    table = inspect(lines_text(f"{header};Wärme [kW]", rows))
    assert list(table.index) == [time.isoformat() for time in times]
    assert_values(table["heat_kw"], wave(240))
    assert bool(table.attrs["warnings"]) == is_guess


def test_a_column_that_the_user_named_is_not_taken_for_the_hour(read):
    text = "date,h\n2024-02-20,5\n2024-02-21,7\n"
    assert_values(read(text, columns={"heat_kw": "h:kW"})["heat_kw"], [5, 7])
