"""The `inspect` command, also on measured exports."""

import io

import pandas as pd
import pytest

from tests.series.files import assert_values, column_text, table_text


def clean(heatflex, *arguments):
    outcome = heatflex("inspect", *arguments, "--csv")
    assert outcome.code == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), index_col="timestamp")


def test_the_clean_table_has_offsets_blanks_and_enough_digits(heatflex, save):
    path = save(column_text([1234567.891, "n/a", 0], "hw"))
    outcome = heatflex("inspect", path, "--csv", "--column=heat_kw=hw:W", "--timezone=Asia/Kolkata")
    assert outcome.out.splitlines() == [
        "timestamp,heat_kw,outdoor_c",
        "2024-01-15T00:00:00+05:30,1234.567891,",
        "2024-01-15T01:00:00+05:30,,",
        "2024-01-15T02:00:00+05:30,0,",
    ]


def test_the_clean_table_reads_back_unchanged(heatflex, save):
    first = heatflex("inspect", save(table_text("Zeit,Wärme [W],AT")), "--csv").out
    assert heatflex("inspect", save(first), "--csv").out == first
    assert len(first.splitlines()) == 49


def test_the_account_says_what_was_understood(heatflex, save):
    text = table_text("Zeit,Wärme [W],AT,Pumpe").replace(",", ";").replace(".", ",")
    said = heatflex("inspect", save(text), "--timezone", "Europe/Berlin").out
    for fact in ("semicolons", "decimal comma", "Europe/Berlin", "in W", "48 intervals of 1 h"):
        assert fact in said
    assert "not used   'Pumpe'" in said


@pytest.mark.parametrize("flags", [[], ["--column", "hw"], ["--stamps", "middle"]])
def test_bad_input_ends_with_one_line_and_code_2(heatflex, save, flags):
    outcome = heatflex("inspect", save(table_text("time,hw,t_out")), *flags)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)


def test_a_files_control_characters_do_not_reach_the_terminal(heatflex, save):
    outcome = heatflex("inspect", save(table_text("time,heat_kw,\x1b[2Jx")))
    assert "\x1b" not in outcome.out + outcome.err
    assert "\\x1b[2Jx" in outcome.out


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("demand/berkeley.csv", "heat demand"),
        ("demand/nis.csv", "heat demand"),
        ("demand/sonderborg.csv", "heat demand"),
        ("signal", "a regulation signal"),
        ("exports/pjm_day_columns.csv", "a regulation signal"),
        ("exports/entsoe_prices.csv", "prices"),
        ("exports/nibe_outdoor.csv", "outdoor temperature"),
        ("exports/oekofen.csv", "outdoor temperature"),
        ("exports/vaillant.csv", "outdoor temperature"),
    ],
)
def test_measured_files_are_recognised(heatflex, shared, name, kind):
    outcome = heatflex("inspect", shared / "data" / name)
    assert outcome.code == 0, outcome.err
    assert outcome.out.splitlines()[1].removeprefix("holds").strip().startswith(kind)


def test_the_export_in_watts_agrees_with_its_clean_copy(heatflex, shared):
    zone = "--timezone=America/Los_Angeles"
    table = clean(
        heatflex, shared / "data/exports/berkeley_watts.csv", zone, "--column=heat_kw=hw:W"
    )
    copy = pd.read_csv(shared / "data/demand/berkeley.csv", index_col="timestamp")
    pd.testing.assert_frame_equal(table, copy.iloc[:1499], atol=1e-3)


def test_the_register_export_agrees_with_the_meters_own_power(heatflex, shared):
    path = shared / "data/exports/nis_energy_register.csv"
    table = clean(heatflex, path, "--timezone=Europe/Belgrade", "--column=heat_kw=e:MWh")
    meter = pd.read_csv(path)
    march_kw = meter["pe"][meter["datetime"].str.startswith("2024-03")].mean()
    assert table["heat_kw"].filter(like="2024-03").mean() == pytest.approx(march_kw, rel=0.05)
    assert table["heat_kw"].max() < 2000
    assert table["outdoor_c"].min() > -20
    assert table.filter(like="2022-", axis=0).isna().all(axis=None)


def test_the_price_export_has_its_92_interval_day(heatflex, shared):
    table = clean(heatflex, shared / "data/exports/entsoe_prices.csv", "--timezone=Europe/Berlin")
    day = table["price_per_mwh"].filter(like="2026-03-29")
    assert day.count() == len(day) == 92
    assert_values(day.iloc[7:9], [18.97, 17.40])
