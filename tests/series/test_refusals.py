"""What is ambiguous, damaged or too big gets one message with the cause and the cure."""

import contextlib
import gzip
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatflex.errors import InputError
from heatflex.series import ReadOptions, limits, read_demand
from tests.series.files import BERLIN, assert_values, column_text, table_text

CLEAN = table_text()
SLASHES = "time,heat_kw\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n"
THOUSANDS = "time;heat_kw\n2024-01-15 00:00;980\n2024-01-15 01:00;1.250\n"
REFUSED = {
    "day or month": (SLASHES, r"line 2: .*01/02/2024.*--date-order dmy or --date-order mdy"),
    "decimals or thousands": (THOUSANDS, r"line 3: '1.250'.*--decimal"),
    "watts or thousands": ("time;heat_w\n2024-01-15 00:00;25.300\n", "--decimal"),
    "which column": (table_text("time,Heat A (kW),Heat B (kW)"), "'Heat B .*--column heat_kw="),
    "output or demand": (table_text("time,demand_kw,heat_kw"), "could each be the heat demand"),
    "same name twice": (table_text("time,heat_kw,heat_kw"), "could each be"),
    "no such column": (table_text("time,a,b"), "'a', 'b'.*--column heat_kw=NAME:UNIT"),
    "electricity": (column_text([1, 2], "Electric power (kW)"), "no column is known"),
    "which unit": (column_text([1, 2], "heat"), "unit.*--column heat_kw=heat:UNIT"),
    "unit per area": (column_text([1, 2], "heat W/m2"), "is in W/m2, the wrong unit"),
    "two units": ("time,heat_kw\n,W\n2024-01-15 00:00,1\n", "kW and W"),
    "kelvin": (column_text([f"1,27{n}" for n in range(6)], "heat_kw,outdoor"), "outdoor:UNIT"),
    "sign": (column_text([-5, -6, -7, -8]), "line 2.*sign"),
    "no such day": (CLEAN.replace("03-12 05", "02-30 05"), "line 7: there is no date 2024-02-30"),
    "no such hour": (CLEAN.replace("12 05:00", "12 25:00"), "line 7: '2024-03-12 25:00'"),
    "garbled stamp": (CLEAN.replace("2024-03-12 05:00", "yesterday"), "line 7: 'yesterday'"),
    "garbled first stamp": (CLEAN.replace("2024-03-12 00:00", "2024-03-1x"), "line 2"),
    "commas twice over": (CLEAN.replace(".", ","), "line 2: 5 cells.*header has 3.*semicolons"),
    "open quote": (CLEAN.replace("12 05:00,", '12 05:00,"'), "line 7.*quotation"),
    "no time of day": (table_text(row=lambda t, h, o: f"{t:%F},{h},{o}"), "same stamp"),
    "no AM or PM": (table_text(row=lambda t, h, o: f"{t:%F %I:%M},{h},{o}"), "AM or PM"),
    "no date": (table_text(row=lambda t, h, o: f"{t:%T},{h},{o}"), "no date"),
    "no time": ("heat_kw,outdoor_c\n1,2\n3,4\n", "--column timestamp="),
    "several meters": (column_text(["a,1", "b,2"], "entity_id,heat_kw"), "several series"),
    "words": (column_text(["low", "high"]), "line 2: 'low'"),
    "no values": (column_text(["", ""]), "no usable value"),
    "only a header": ("timestamp,heat_kw\n", "no data rows"),
    "empty": ("", "empty"),
    "json": ('[{"time": 1, "heat_kw": 2}]', "JSON"),
    "packed": (gzip.compress(CLEAN.encode(), mtime=0), "Unpack"),
    "broken workbook": (b"PK\x03\x04" + bytes(200), "workbook"),
    "one endless line": ("x" * 3_100_000, "limit"),
    "centuries at 1 s": (
        "time,heat_kw\n1900-01-01 00:00:00,1\n1900-01-01 00:00:01,1\n1900-01-01 00:00:02,1\n"
        "2200-01-01 00:00:00,1\n",
        r"line 2.*line 5.*limit of 20,000,000",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_message_names_the_file_and_the_cause(read, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(content)


def test_the_flags_settle_what_was_ambiguous(read):
    assert read(SLASHES, date_order="dmy").index[0].month == 2
    assert read(SLASHES, date_order="mdy").index[0].month == 1
    assert_values(read(THOUSANDS, decimal="comma")["heat_kw"], [980, 1250])
    assert_values(read(THOUSANDS, decimal="point")["heat_kw"], [980, 1.25])
    assert_values(read(column_text([500], "a:b"), columns={"heat_kw": "A:B:W"})["heat_kw"], [0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"heat_kv": "a"}}, "Did you mean heat_kw"),
        ({"columns": {"heat_kw": "hw:W"}}, "no column 'hw'.*'outdoor_c'"),
        ({"columns": {"heat_kw": "heat_kw:degC"}}, "no unit of the heat demand"),
        ({"columns": {"timestamp": "when"}}, "no column 'when'"),
        ({"columns": {"timestamp": "outdoor_c"}}, "no date and time"),
        ({"date_order": "us"}, "dmy, mdy, ymd"),
        ({"file_timezone": "Mars"}, "no time zone"),
        ({"encoding": "hex"}, "--encoding"),
        ({"encoding": "utf-16"}, "--encoding"),
    ],
)
def test_a_wrong_option_is_explained(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_a_missing_file_and_a_folder_are_explained(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_demand(tmp_path / "absent.csv", BERLIN)
    with pytest.raises(InputError, match="folder"):
        read_demand(tmp_path, BERLIN)


def test_a_file_over_the_size_limit_is_refused_unread(save):
    path = save(CLEAN)
    with path.open("r+b") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="size limit of 2 GB"):
        read_demand(path, BERLIN)


def test_too_many_rows_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 40)
    with pytest.raises(InputError, match="limit of 40 rows"):
        read(CLEAN.replace("12 05:00", "12 25:00"))


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", " " * (10**6 + 1))
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read_demand(tmp_path / "a.xlsx", BERLIN)


def test_a_stray_cell_in_a_sheets_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["AF1000000"] = "time", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="stray cells"):
        read_demand(tmp_path / "a.xlsx", BERLIN)


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 200), st.integers(0, 20), st.text('019,;.:-/ "\nTZe#é', max_size=6)
        ),
        max_size=4,
    )
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    text = "".join(table_text("time,heat_kwh,outdoor_c").splitlines(keepends=True)[:7])
    for place, length, insert in edits:
        text = text[:place] + insert + text[place + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(text.encode())
    with contextlib.suppress(InputError):
        table = read_demand(path, BERLIN, ReadOptions(columns={"heat_kw": "2:kWh-interval"}))
        assert table.index.is_monotonic_increasing
        assert table.index.is_unique
        assert not (table["heat_kw"] < 0).any()
