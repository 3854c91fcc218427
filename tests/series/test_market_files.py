"""Files in the forms that exchanges and grid operators publish."""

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

PRICES = wave(48, 85, 30)
HOURS = moments("2024-02-20", 48)
BLOCKS = [f"{hour:02}_{hour + 4:02}" for hour in range(0, 24, 4)]


def blocks_text(column, days, sides):
    rows = (
        f"{day},{day},1,{side}_{block},480,{price}"
        for day in days
        for side, prices in sides.items()
        for block, price in zip(BLOCKS, prices, strict=True)
    )
    return lines_text(f"DATE_FROM,DATE_TO,TENDER_NUMBER,PRODUCT,GERMANY_DEMAND_[MW],{column}", rows)


@pytest.mark.parametrize(
    ("header", "per_mwh"),
    [
        ("Preis [Ct./kWh]", 10), ("Preis in Cent pro kWh", 10), ("Tarif Rp./kWh", 10),
        ("Preis (Rappen/kWh)", 10), ("Price (c€/kWh)", 10), ("Price p/kWh", 10),
        ("LBMP ($/MWHr)", 1), ("Price (EUR/MWh excl. VAT)", 1), ("spot_per_mwh", 1),
        ("Price (€/MW,h)", 1), ("PRICE_[(EUR/MW)/h]", 1), ("Price ($/MW-day)", 1 / 24),
    ],
)  # fmt: skip
def test_a_price_is_read_in_the_money_that_its_header_spells(inspect, header, per_mwh):
    values = np.array(PRICES) / per_mwh
    text = lines_text(
        f"Zeit;{header}",
        (f"{t:%d.%m.%Y %H:%M};{p:.4f}" for t, p in zip(HOURS, values, strict=True)),
    )
    assert_values(inspect(text)["price_per_mwh"], PRICES)


@pytest.mark.parametrize(
    "header", ["Preis [Groschen/kWh]", "Price (mills/kWh)", "Price (kEUR/MWh)"]
)
def test_an_unknown_currency_word_is_never_guessed(refusal, header):
    assert "has the unknown unit" in refusal(column_text(PRICES, header))


def test_a_currency_in_a_column_of_its_own_is_held_against_the_sites(inspect):
    table = inspect(
        column_text([f"{11 * price},NOK" for price in PRICES], "price_per_mwh,Currency")
    )
    assert "in NOK, but market.currency is EUR" in table.attrs["warnings"]


def test_prices_are_held_against_what_markets_pay(inspect, refusal):
    assert "no market pays" in refusal(column_text(np.array(PRICES) / 10, "price (EUR/kWh)"))
    low = inspect(column_text(np.array(PRICES) / 1000, "price (EUR/MWh)"))
    assert "far less than markets pay" in low.attrs["warnings"]
    forints = inspect(column_text(np.array(PRICES) * 400, "price (HUF/MWh)"))
    assert "markets pay" not in forints.attrs["warnings"]


@pytest.mark.parametrize("hourly_first", [True, False])
def test_quarter_hour_prices_are_never_averaged_to_hours(inspect, hourly_first):
    hours, quarters = wave(120, 80), wave(24, 50)
    if hourly_first:
        times = moments("2025-09-26", 120) + moments("2025-10-01", 24, QUARTER)
        values, expected = hours + quarters, [*np.repeat(hours, 4), *quarters]
    else:
        times = moments("2025-09-25T18:00", 24, QUARTER) + moments("2025-09-26", 120)
        values, expected = quarters + hours, [*quarters, *np.repeat(hours, 4)]
    assert_values(inspect(column_text(values, "price (EUR/MWh)", times))["price_per_mwh"], expected)


@pytest.mark.parametrize("word", ["Sequence", "Sequence Sequence"])
def test_of_entsoes_two_sequences_the_coupled_markets_is_read(inspect, word):
    rows = (
        f'"{t:%d/%m/%Y %T} - {t + QUARTER:%d/%m/%Y %T}","BZN|AT",'
        f'"{word} {n}","{price + 9 * n - 9:.2f}",""'
        for t, price in zip(moments("2024-02-20", 48, QUARTER), PRICES, strict=True)
        for n in (1, 2)
    )
    header = (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    )
    text = lines_text(header, rows)
    assert_values(inspect(text)["price_per_mwh"], PRICES)
    assert_values(inspect(text, "--where=Sequence=2")["price_per_mwh"], np.array(PRICES) + 9)


@pytest.mark.parametrize("flags", [[], ["--column=price_per_mwh=6:EUR/MWh"]])
def test_afrr_blocks_give_up_and_down_their_own_prices(inspect, flags):
    up, down = PRICES[:6], PRICES[6:12]
    text = blocks_text(
        "GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h]", ["2024-02-20"], {"POS": up, "NEG": down}
    )
    table = inspect(text, *flags, zone="UTC")
    assert list(table.index[:2]) == ["2024-02-19T23:00:00+00:00", "2024-02-20T03:00:00+00:00"]
    assert_values(table.T, [np.add(up, down) / 2, up, down])
    assert_values(inspect(text, "--where=PRODUCT=NEG")["price_per_mwh"], down)


@pytest.mark.parametrize("flags", [[], ["--column=price_per_mwh=6:EUR/MWh"]])
def test_a_price_per_mw_and_block_is_divided_by_the_blocks_hours(inspect, flags):
    column = "GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"
    table = inspect(blocks_text(column, ["2024-02-20"], {"NEGPOS": PRICES[:6]}), *flags)
    assert_values(table["price_per_mwh"], np.array(PRICES[:6]) / 4)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 3), ("2024-10-27", 5)])
def test_the_block_with_a_clock_change_has_its_own_length(inspect, day, hours):
    text = blocks_text("PRICE_[EUR/MW]", [day], {"NEGPOS": [60, 40, 40, 40, 40, 80]})
    assert_values(inspect(text)["price_per_mwh"], [60 / hours] * hours + [10] * 16 + [20] * 4)


def test_up_and_down_are_found_in_two_columns_and_in_a_column_of_directions(inspect):
    wide = column_text(["4,10", "6,20"], "Price up (EUR/MW/h),Price down (EUR/MW/h)")
    rows = ["4,Up", "10,Down", "6,Up", "20,Down"]
    long = column_text(rows, "Price (EUR/MW/h),Direction", list(np.repeat(HOURS[:2], 2)))
    for text in (wide, long):
        table = inspect(text)
        assert_values(table, [[7, 4, 10], [13, 6, 20]])
        assert_values(inspect(table.to_csv()), table)


@pytest.mark.parametrize(
    "name",
    [lambda h: f"he{h + 1:02}", lambda h: f"Hour {h + 1}", str, lambda h: f"{h:02}-{h + 1:02}"],
)
def test_hours_across_the_header_are_unfolded(inspect, name):
    days = (f"2024-02-{20 + n},WEST," + ",".join(map(str, PRICES[24 * n :][:24])) for n in (0, 1))
    text = lines_text("date,zone," + ",".join(map(name, range(24))), days)
    table = inspect(text, "--column=price_per_mwh=values:EUR/MWh")
    assert list(table.index) == [time.isoformat() for time in HOURS]
    assert_values(table["price_per_mwh"], PRICES)


def test_nyisos_price_is_told_from_its_parts_and_its_zones_from_each_other(inspect, refusal):
    header = '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"'
    one = [f'"{t:%m/%d/%Y %H:%M}","WEST",7,{p},1.25' for t, p in zip(HOURS, PRICES, strict=True)]
    other = [f'"{t:%m/%d/%Y %H:%M}","N.Y.C.",8,50.5,1.25' for t in HOURS]
    assert_values(inspect(lines_text(header, one))["price_per_mwh"], PRICES)
    assert "--where Name=WEST" in refusal(lines_text(header, one + other))


def test_a_reserve_markets_price_without_a_unit_is_per_mw_and_hour_with_a_warning(inspect, refusal):
    name = "Frequency Containment Reserve for Disturbances, prices in the hourly market"
    times = moments("2024-02-20", 48, zone=UTC)
    rows = [
        f'"{t:%FT%T}.000Z";"{t + HOUR:%FT%T}.000Z";{p}' for t, p in zip(times, PRICES, strict=True)
    ]
    table = inspect(lines_text(f'"startTime";"endTime";"{name}"', rows))
    assert_values(table["price_per_mwh"], PRICES)
    assert "states no unit" in table.attrs["warnings"]
    assert "does not state its unit" in refusal(lines_text("startTime;endTime;price", rows))


def test_a_column_called_f_near_50_is_the_frequency_and_no_temperature(inspect):
    values = wave(60, 49.9, 0.03)
    rows = (
        f"{t:%F %T} +0000,{hz}"
        for t, hz in zip(moments("2024-02-20", 60, QUARTER), values, strict=True)
    )
    assert_values(inspect(lines_text("dtm,f", rows))["frequency_hz"], values)


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("", ["--column=frequency_hz=2:mHz"]),
        ("time,Deviation (mHz)", []),
        ("time,delta f [mHz]", []),
    ],
)
def test_a_deviation_is_added_to_the_nominal_frequency(inspect, header, flags):
    times = moments("2024-02-20", 4, timedelta(seconds=1))
    rows = (f"{t:%F %T},{mhz}" for t, mhz in zip(times, (12.0, 0.0, -31.0, 4.0), strict=True))
    assert_values(
        inspect(lines_text(header, rows), *flags)["frequency_hz"], [50.012, 50, 49.969, 50.004]
    )
