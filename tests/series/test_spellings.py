"""A file as people save it gives the same table as a clean one."""

from datetime import timedelta, timezone

import openpyxl
import pytest

from heatflex.errors import InputError
from heatflex.series import ReadOptions, read_demand
from tests.series.files import (
    BERLIN,
    HEAT,
    HOUR,
    OUTDOOR,
    TIMES,
    assert_is_the_sample,
    assert_values,
    column_text,
    table_text,
)

CLEAN = table_text()
HEADER, *LINES = CLEAN.splitlines(keepends=True)
BODY = "".join(LINES)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
INDIA = timezone(timedelta(hours=5.5))


def serial(time):
    return time.replace(tzinfo=timezone.utc).timestamp() / 86400 + 25569


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings_are_recognised(read, encoding):
    text = table_text("Zeit,Heizleistung [kW],Aussentemperatur [°C]")
    assert_is_the_sample(read(text.encode(encoding)))


def test_a_code_page_can_be_named(read):
    text = table_text('Время,"Тепло, кВт",Наружная температура')
    assert_is_the_sample(read(text.encode("cp1251"), encoding="cp1251"))


LAYOUTS = {
    "semicolons and decimal commas": GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "each row one quoted cell": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "capitals": CLEAN.upper(),
    "blank lines": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + BODY.replace("\n", ",\n"),
    "title": "Heat meter, building 7\n\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "details": "Meter;4711\nDate;12.03.2024\nFrom;2024-03-12 00:00\nRows;48\n" + GERMAN,
    "padded details": "Exported,2024-04-01 10:00,\nSerial,4711,12\n,,\n" + CLEAN,
    "comments": '# the "main meter\n# ' + HEADER + "".join([*LINES[:5], "# on\n", *LINES[5:]]),
    "group row": ",Plant,Weather\n" + CLEAN,
    "units row": "Time,Heat,Outside\n,kW,°C\n" + BODY,
    "units row with a format": "Time,Heat,Outside\ndd.mm.yyyy,[kW],[degC]\n" + BODY,
    "header cell on two lines": 'Time,"Heat\n[kW]","Outdoor\n[°C]"\n' + BODY,
    "totals": CLEAN + "Total,48000.5,\nAverage,1010.2,0.4\nExported by the meter, version 3\n",
    "repeated header": HEADER + "".join(LINES[:9]) + HEADER + "".join(LINES[9:]),
    "newest first": HEADER + "".join(LINES[::-1]),
    "shuffled": HEADER + "".join(LINES[1::2] + LINES[::2]),
    "overlapping exports": HEADER + "".join(LINES[:30] + LINES[20:]),
    "cut in the last stamp": CLEAN + "2024-03-14 0",
    "cut in the last row": CLEAN + "2024-03-14 00:00,10",
    "zero bytes after a power cut": CLEAN + "\0" * 3,
    "columns reversed": table_text("T_out,Heat (kW),Time", lambda t, h, o: f"{o},{h},{t}"),
    "row numbers": table_text(",timestamp,heat_kw,outdoor_c", lambda t, h, o: f"7,{t},{h},{o}"),
    "quoted": table_text('"time","heat_kw","outdoor_c"', lambda t, h, o: f'"{t}","{h:,}","{o}"'),
    "date and time apart": table_text(
        "Datum;Uhrzeit;Wärmeleistung kW;Außentemperatur",
        lambda t, h, o: f"{t:%d.%m.%y};{t:%H:%M};{h};{o}",
    ),
    "date only where it changes": table_text(
        "Date,Time,heat_kw,outdoor_c",
        lambda t, h, o: f"{'' if t.hour else t.date()},{t:%H:%M},{h},{o}",
    ),
    "date with a midnight, and time": table_text(
        "Date,Time,heat_kw,outdoor_c", lambda t, h, o: f"{t.date()} 00:00:00,{t:%H:%M},{h},{o}"
    ),
    "date and hour": table_text(
        "date,hour,heat_kw,outdoor_c", lambda t, h, o: f"{t.date()},{t.hour},{h},{o}"
    ),
    "hours 1 to 24": table_text(
        "date,hour,heat_kw,outdoor_c", lambda t, h, o: f"{t.date()},{t.hour + 1},{h},{o}"
    ),
    "compact date and hour": table_text(
        "YYYYMMDD,HH,heat_kw,outdoor_c", lambda t, h, o: f"{t:%Y%m%d,%H},{h},{o}"
    ),
    "five time columns": table_text(
        "Day,Month,Year,Hour,Minute,heat_kw,outdoor_c",
        lambda t, h, o: f"{t.day},{t:%b},{t.year},{t.hour},0,{h},{o}",
    ),
    "split date and a time": table_text(
        "Jahr,Monat,Tag,Zeit,heat_kw,outdoor_c", lambda t, h, o: f"{t:%Y,%m,%d,%H:%M},{h},{o}"
    ),
    "hours as ranges": table_text(
        "Dato,Timer,heat_kw,outdoor_c", lambda t, h, o: f"{t:%F},{t:%H} - {t + HOUR:%H},{h},{o}"
    ),
    "offset apart": table_text(
        "time,offset,heat_kw,outdoor_c", lambda t, h, o: f"{t + HOUR:%F %T},+02:00,{h},{o}"
    ),
    "annotations": "#datatype,dateTime:RFC3339,double\n" + CLEAN,
    "from and to": table_text(
        "To,From,heat_kw,outdoor_c", lambda t, h, o: f"{t + HOUR},{t},{h},{o}"
    ),
    "interval end": table_text(
        "Interval end,heat_kw,outdoor_c", lambda t, h, o: f"{t + HOUR},{h},{o}"
    ),
    "utc in the header": table_text(
        "Time (UTC),heat_kw,outdoor_c", lambda t, h, o: f"{t - HOUR:%F %T},{h},{o}"
    ),
    "watts and fahrenheit": table_text(
        "time,HeatLoad_W,OAT (°F)", lambda t, h, o: f"{t},{h * 1000:.0f},{o * 1.8 + 32}"
    ),
    "megawatts and kelvin": table_text(
        "time,heat in MW,ambient [K]", lambda t, h, o: f"{t},{h / 1000},{o + 273.15}"
    ),
    "french": table_text("Horodatage,Puissance thermique (kW),Température extérieure (°C)"),
    "units in the cells": table_text(
        "Time,Heat,Outdoor",
        lambda t, h, o: f"{t},{f'{h} kW' if h < 1000 else f'{h / 1000:.4f} MW'},{o}°C",
    ),
    "thousands points": table_text(
        "time;heat_kw;outdoor_c",
        lambda t, h, o: f"{t};" + f"{h:,};{o}".translate(str.maketrans(",.", ".,")),
    ),
    "thousands spaces": table_text(
        "time;heat_kw;outdoor_c", lambda t, h, o: f"{t};{h:,};{o}".replace(",", "\u202f")
    ),
    "swiss thousands": table_text(
        "time;heat_kw;outdoor_c", lambda t, h, o: f"{t};{h:,};{o}".replace(",", "'")
    ),
    "odd minus signs": table_text(
        row=lambda t, h, o: (
            f"{t},{h:e}," + (str(o) if o >= 0 else ["−{}", "({})", "{}-"][t.hour % 3].format(-o))
        )
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_give_the_clean_table(read, name):
    assert_is_the_sample(read(LAYOUTS[name]))


STAMPS = [
    "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S.000", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M",
    "%d.%m.%y %H.%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d-%m-%Y %Hh%M", "%d-%b-%y %H:%M",
    "%B %d, %Y %I %p", "%a, %d %b %Y %H:%M:%S +0100", "%a %b %d %H:%M:%S CET %Y", "%H:%M %d.%m.%Y",
    "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)", "%d. März %Y, %H:%M Uhr",
    "Di %d.%m.%Y %H:%M", "%d de marzo de %Y %H:%M", "%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H",
    "%Y%m%d %H:%M", "%Y-%m-%d_%H-%M-%S", "%Y年%m月%d日 %H:%M", "%Y-%m-%d %H:%M:%S+01",
    "%Y-%m-%dT%H:%M+01:00[Europe/Berlin]",
]  # fmt: skip
WRITERS = {
    "unix s": lambda t: f"{t.timestamp():.0f}",
    "unix ms": lambda t: f"{t.timestamp() * 1e3:.0f}",
    "unix ns": lambda t: f"{t.timestamp():.0f}000000000",
    "serial": lambda t: f"{serial(t):.5f}",
    "no zeros": lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:00",
    "utc": lambda t: f"{t - HOUR:%Y-%m-%dT%H:%M:%S}Z",
    "half-hour offset": lambda t: t.astimezone(INDIA).isoformat(),
    "west": lambda t: t.astimezone(timezone(-5 * HOUR)).isoformat(timespec="minutes"),
    "bare midnight": lambda t: f"{t:%F %T}".removesuffix(" 00:00:00"),
    "interval": lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}",
    "tight interval": lambda t: f"{t:%d.%m.%Y %H:%M}-{t + HOUR:%H:%M}",
    "24:00": lambda t: f"{t:%F %H:%M}" if t.hour else f"{t - HOUR:%F} 24:00",
} | {spelling: lambda t, spelling=spelling: t.strftime(spelling) for spelling in STAMPS}


@pytest.mark.parametrize("name", WRITERS)
def test_stamp_spellings_give_the_same_moments(read, name):
    text = table_text("time;heat_kw;outdoor_c", lambda t, h, o: f"{WRITERS[name](t)};{h};{o}")
    assert_is_the_sample(read(text))


def test_times_across_the_header_are_unfolded(read):
    hours = ",".join(f"{hour:02}:00" for hour in range(24))
    days = [f"2024-03-{12 + day}," + ",".join(map(str, HEAT[24 * day :][:24])) for day in (0, 1)]
    table = read("\n".join([f"day,{hours}", *days]), columns={"heat_kw": "values:kW"})
    assert_values(table["heat_kw"], HEAT)
    assert table.index[0] == TIMES[0]


def test_columns_of_a_file_without_a_header_are_chosen_by_number(read):
    assert_is_the_sample(read(BODY, columns={"heat_kw": "2:kW", "outdoor_c": "3"}))


def test_thousands_are_told_from_decimals_by_the_other_column(read):
    text = "time;heat_kw;outdoor_c\n2024-01-15 00:00;1.250;1,5\n2024-01-15 01:00;980;2\n"
    assert_values(read(text)["heat_kw"], [1250, 980])


def test_thousands_are_told_from_decimals_by_a_cell_far_down(read):
    text = column_text(["1,250"] * 1500 + ["980.5"]).replace(",1,250", ',"1,250"')
    assert_values(read(text)["heat_kw"], [1250] * 1500 + [980.5])


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


NAIVE = [time.replace(tzinfo=None) for time in TIMES]
SHEET = [["Time", "Heat (kW)", "Outdoor"], *zip(NAIVE, HEAT, OUTDOOR, strict=True)]


def test_a_workbook_is_read_from_the_sheet_that_has_the_data(tmp_path):
    apart = [[None, t.date(), t.time(), h, o] for t, h, o in SHEET[1:]]
    data = [
        [],
        ["Building 7"],
        [None, "Date", "Time", *SHEET[0][1:]],
        *apart,
        ["Sum", None, None, 9],
    ]
    path = workbook(tmp_path / "a.xlsx", {"Cover": [["Made", NAIVE[0], 3]], "E": [], "Data": data})
    assert_is_the_sample(read_demand(path, BERLIN))


def test_two_sheets_with_data_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"East": SHEET[:30], "West": SHEET})
    with pytest.raises(InputError, match=r"'East', 'West'.*--sheet"):
        read_demand(path, BERLIN)
    assert_is_the_sample(read_demand(path, BERLIN, ReadOptions(sheet="west")))


def test_a_workbooks_numbers_keep_their_decimals_beside_typed_commas(tmp_path):
    rows = [SHEET[0], [NAIVE[0], "12,5"], [NAIVE[1], 1.234], [NAIVE[2], "#DIV/0!"], [NAIVE[3], 0]]
    table = read_demand(workbook(tmp_path / "a.xlsx", {"S": rows}), BERLIN)
    assert_values(table["heat_kw"], [12.5, 1.234, None, 0])
