"""Plant logs as laboratories and monitoring systems save them."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.series.kinds.tank_sensors import layer_weights
from tests.series.files import assert_values, column_text, lines_text, moments, wave

MINUTES = moments("2024-02-20", 60, timedelta(minutes=1))
POWER = wave(60, 9, 2)
KW_PER_GPM_K = 3.785411784 / 60 * 4.16


def log_text(header, cells):
    return column_text([f"{kw},{cells}" for kw in POWER], f"electric_kw,{header}", MINUTES)


def rig_text(time_header="Time(min)", per_minute=1):
    rows = (
        f"{minute * per_minute},{1000 * kw:.0f},30,40,50,"
        + ("10,50,2" if minute % 20 < 3 else ",,")
        for minute, kw in enumerate(POWER)
    )
    names = "PowerIn(W),TankT1(C),TankT2(C),TankT3(C),InletT(C),OutletT(C),FlowRate(gal/min)"
    return lines_text(f"{time_header},{names}", rows)


@pytest.mark.parametrize("time", [("Time(min)", 1), ("Elapsed [s]", 60), ("minutes", 1)])
def test_a_rigs_log_has_elapsed_time_a_flow_during_draws_and_sensors_from_the_bottom(inspect, time):
    table = inspect(rig_text(*time), "--elapsed-from=2024-02-20")
    assert list(table.index) == [minute.isoformat() for minute in MINUTES]
    assert_values(table["electric_kw"], POWER)
    assert_values(table["demand_kw"], [80 * KW_PER_GPM_K * (n % 20 < 3) for n in range(60)])
    assert_values(table.iloc[0][["tank_1_c", "tank_2_c", "tank_3_c"]], [50, 40, 30])


def test_a_folder_with_a_file_for_each_sensor_is_one_log(inspect, save, tmp_path):
    late = [time + timedelta(seconds=2) for time in MINUTES]
    save(column_text([round(1000 * kw) for kw in POWER], "Power (W)", MINUTES), "compressor.csv")
    save(column_text(wave(60), "value", late), "heat_kw.csv")
    for name, value in (("Puffer unten", 30), ("Puffer oben", 41), ("Puffer Mitte", 35)):
        save(column_text([value] * 12, "Temperature", MINUTES[::5]), f"{name}.csv")
    table = inspect(tmp_path)
    assert list(table) == ["electric_kw", "tank_1_c", "tank_2_c", "tank_3_c", "heat_kw"]
    assert_values(table.T, [POWER, [41] * 60, [35] * 60, [30] * 60, wave(60)])


def test_a_folders_files_are_named_like_columns(inspect, save, tmp_path):
    for name, values in (("a17", POWER), ("a18", wave(60)), ("b2", [104] * 60)):
        save(column_text(values, "value", MINUTES), f"{name}.csv")
    flags = ("electric_kw=a17:kW", "demand_kw=a18.csv:kW", "tank_1_c=b2:F")
    table = inspect(tmp_path, *(f"--column={flag}" for flag in flags))
    assert_values(table.T, [POWER, wave(60), [40] * 60])


def test_a_long_file_is_a_log_too(inspect):
    points = {"electric_kw": POWER, "demand_kw": wave(60), "tank_1_c": [40] * 60}
    rows = (
        f"{t},{name},{values[n]}" for n, t in enumerate(MINUTES) for name, values in points.items()
    )
    table = inspect(lines_text("time,point,value", rows), "--column=series=point")
    assert_values(table.T, list(points.values()))


def test_either_heat_meter_is_enough_and_a_backup_heater_is_passed_on(inspect, refusal):
    table = inspect(log_text("tank_1_c,heat_kw,backup_kw", "40,30,6"))
    assert_values(table.iloc[0][["heat_kw", "backup_kw"]], [30, 6])
    assert "demand_kw" not in table
    assert "--column heat_kw=" in refusal(log_text("tank_1_c", "40"), "--column=electric_kw=2")


def test_a_flow_at_the_heat_pump_gives_its_output_and_may_run_backwards(inspect):
    cells = [f"9,40,3.6,{29 if n == 7 else 35},30" for n in range(60)]
    header = "electric_kw,tank_1_c,HP flow (m³/h),HP Vorlauf,HP Rücklauf"
    table = inspect(column_text(cells, header, MINUTES))
    assert_values(table["heat_kw"], [4.16 * (-1 if n == 7 else 5) for n in range(60)])


@pytest.mark.parametrize("heights", ["0.9,0.7,0.1", "180,140,20/200", "90%,70%,10%"])
def test_sensors_at_stated_heights_become_equal_layers_with_the_same_heat(inspect, heights):
    text = log_text("demand_kw,tank_1_c,tank_2_c,tank_3_c", "20,50,40,20")
    layers_c = inspect(text, f"--sensor-heights={heights}").filter(like="tank").iloc[0]
    assert layers_c.mean() == pytest.approx(0.2 * 50 + 0.4 * 40 + 0.4 * 20)
    assert_values(layers_c, [46, 36, 20])


def test_heights_in_the_headers_order_the_sensors(inspect):
    table = inspect(log_text("demand_kw,Tank 30 cm,Tank 150 cm,Tank 90 cm", "20,20,50,40"))
    assert_values(table.filter(like="tank").iloc[0], [50, 40, 20])


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_each_layer_is_a_mean_of_sensors_and_even_sensors_are_their_own_layers(heights):
    weights = layer_weights(np.array(heights))
    assert (weights >= 0).all()
    assert_values(weights.sum(axis=1), [1] * len(heights))
    even = 1 - (np.arange(len(heights)) + 0.5) / len(heights)
    assert_values(layer_weights(even), np.eye(len(heights)))


def test_speed_in_hertz_becomes_a_share_of_the_full_speed(inspect):
    text = log_text("demand_kw,tank_1_c,Compressor frequency", "20,40,60")
    assert inspect(text)["speed_pct"].iloc[0] == 60
    assert inspect(text, "--full-speed-hz=120")["speed_pct"].iloc[0] == 50


def test_a_named_column_is_never_overruled_by_a_guess(inspect):
    header = "demand_kw,Tank T1,Tank T2,Tank T3,SwingTank6_Power,Source a,Source b"
    text = log_text(header, "20,30,40,50,9,5,6")
    table = inspect(
        text, "--column=tank_1_c=Tank T1", "--column=tank_2_c=Tank T3", "--column=tank_6_c=none"
    )
    assert_values(table.iloc[0, 1:], [20, 30, 50])
    assert "--sensors-from bottom" in table.attrs["warnings"]


def test_columns_that_are_joined_by_plus_add_up_or_are_averaged(inspect):
    flags = ("--column=demand_kw=a+b:W", "--column=tank_1_c=c+d")
    assert_values(inspect(log_text("a,b,c,d", "1000,2000,40,50"), *flags).iloc[0, 1:], [3, 45])


def test_the_laboratorys_log_as_saved_agrees_with_its_converted_copy(inspect, shared):
    table = inspect(shared / "data/plants/lab-as-saved.csv")
    copy = pd.read_csv(shared / "data/plants/lab/DOE2014_LGC50_24hr67.csv", index_col="timestamp")
    np.testing.assert_allclose(table[copy.columns], copy, rtol=1e-3, atol=1e-3)


def test_bayviews_log_as_saved_agrees_with_its_converted_copy(inspect, shared):
    columns = (
        "electric_kw=PowerMeter_QAHV_Power:kW", "demand_flow=BTUMeter_Flow:gal/min",
        "demand_supply_c=BTUMeter_RemoteTemperature_F",
        "demand_return_c=BTUMeter_FlowTemperature_F",
        "tank_1_c=ST1_TE_08+ST3_TE_27:F", "tank_2_c=ST1_TE_04+ST3_TE_23:F",
    )  # fmt: skip
    path, flags = shared / "data/plants/bayview-as-saved.csv", (f"--column={c}" for c in columns)
    table = inspect(path, *flags, zone="America/Los_Angeles")[["electric_kw", "demand_kw"]]
    copy = pd.read_csv(shared / "data/plants/bayview.csv", index_col="timestamp")
    # The copy lacks the rows that are stamped a second before the hour.
    common = table.loc[copy["electric_kw"].dropna().index.str.replace(" ", "T")]
    np.testing.assert_allclose(common.sum() / 60, [218, 586], rtol=0.005)
    assert table["electric_kw"].sum() / 60 == pytest.approx(88267.6 - 88046.0, rel=0.005)
