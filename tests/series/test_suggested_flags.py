"""Every flag that a message suggests works when it is pasted into a shell."""

import ast
import re
import shlex
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import typer

import heatflex.series
from heatflex.errors import InputError
from heatflex.series.options import parse_zone
from heatflex.simulation.inputs import read_inputs
from heatflex_cli.groups import grouped, read_flags, site_and_policy_flags
from tests.series.files import (
    HOUR,
    QUARTER,
    UTC,
    column_text,
    lines_text,
    moments,
    table_text,
    wave,
)

FLAG = r"""--[a-z-]+ (?:'[^']*'|"'"|[^\s'"])+"""
CLEAN = table_text()
ODD = "Bob's heat; $HOME & co"
MINUTE = timedelta(minutes=1)
SECONDS = [moments("2024-02-20", 1)[0] + timedelta(seconds=n * 300 + n * n % 97) for n in range(40)]
REGISTER = 7000 + np.cumsum(wave(100)).round(2)
REGISTER[40:70] = REGISTER[39]
FLOW = "Flow (l/s),Supply,Return"


def rows(header, *cells, step=HOUR):
    return column_text(cells, header, moments("2024-02-20", len(cells), step))


def log(header, cells):
    return rows(f"electric_kw,{header}", *[f"9,{cells}"] * 3)


def case(content, given="", **filled):
    """A file, the flags that bring a message about, and what stands for its placeholders."""
    return content, given, filled


def sheets(*names):
    def write(path):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name in names:
            sheet = book.create_sheet(name)
            for line in CLEAN.splitlines():
                sheet.append(line.split(","))
        book.save(path)

    return write


TWO = lines_text(
    "time,Ort=Name,heat_kw",
    (f"2024-02-20 0{h}:00,{n},{h + len(n)}" for h in range(4) for n in (ODD, "b")),
)
MANY = lines_text(
    "time,p,heat_kw", (f"2024-02-20 0{h}:00,p{n},{h + n}" for h in range(2) for n in range(501))
)
CASES = {
    "day or month": case("time,heat_kw\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n"),
    "no such day": case("time,heat_kw\n01/13/2024 00:00,1\n", "--date-order dmy", ORDER="mdy"),
    "thousands": case("time;heat_kw\n2024-01-15 00:00;980\n2024-01-15 01:00;1.250\n"),
    "thousands, guessed": case("time;heat_kw\n2024-01-15 00:00;1.250\n"),
    "wrong encoding": case(CLEAN, "--encoding utf-16", NAME="utf-8"),
    "no text": case(CLEAN.encode("utf-32-le"), NAME="utf-32-le"),
    "two sheets": case(sheets("East wing", "West's")),
    "no such sheet": case(sheets("East wing", "West's"), "--sheet North"),
    "rivals": case(rows(f"{ODD} (kW),Heat B (kW)", "1,2")),
    "long rivals": case(rows(f"Heat {'x' * 70} A (kW),Heat {'x' * 70} B (kW)", "1,2")),
    "rivals of one name": case(rows("heat_kw,heat_kw", "1,2")),
    "optional rivals": case(rows("heat_kw,Outside A,Outside B", "1,2,3")),
    "a name twice": case(rows("a,a", "1,2"), "--column heat_kw=a:kW", UNIT="kW"),
    "vague": case(rows("Value (kW)", 5)),
    "no column": case(rows("a", 5), NAME="a", UNIT="kW"),
    "no such column": case(CLEAN, "--column heat_kw=x", NAME="heat_kw", UNIT="kW"),
    "nothing to read": case(rows("a,outdoor_c", "1,"), "--column heat_kw=none", NAME="a", UNIT="C"),
    "no unit": case(rows(ODD, 5), UNIT="kW"),
    "wrong unit": case(CLEAN, "--column heat_kw=heat_kw:C", UNIT="kW"),
    "two units": case("time,heat_kw\n,W\n2024-01-15 00:00,1\n", UNIT="W"),
    "unknown unit": case(rows("Heat (MBtu/h)", 5), UNIT="kBtu/h"),
    "unit of another kind": case(rows("a (%)", 5), "--column heat_kw=2", UNIT="kW"),
    "high price": case(rows("Price (EUR/MWh)", 5000), UNIT="HUF/MWh"),
    "low price": case(rows("Price (EUR/MWh)", 0.09), UNIT="EUR/kWh"),
    "likely unit": case(rows("Load (tons),OAT", "5,40")),
    "hot": case(rows("heat_kw,OAT", "5,38", "5,45")),
    "out of range": case(rows("heat_kw,outdoor", "1,271", "1,"), UNIT="K", NUMBER="271"),
    "empty column": case(rows("heat_kw,b", ",1", ",2"), NAME="b", UNIT="kW"),
    "register or not": case(rows("Heat (kWh)", 3, 4, 6)),
    "register, guessed": case(rows("Heat (ton-hrs)", 200, 210, 220, 230, 0, 10, 20)),
    "frozen": case(rows("heat_kw", *wave(40), *[33.3] * 30)),
    "frozen register": case(rows("heat_kwh", *REGISTER)),
    "bad status": case(rows("heat_kw,Status", "5,ok", "0,fault")),
    "unknown status": case(rows("heat_kw,Status", "5,0", "0,2", "0,2", "6,0", "7,0")),
    "no such status": case(rows("heat_kw,s", "5,ok"), "--column status=x", NAME="s"),
    "long silence": case(column_text([*wave(39), 0, 5], times=[*SECONDS, SECONDS[-1] + 50 * HOUR])),
    "mixed": case(TWO.replace("heat_kw", "value").replace(ODD, "heat_kw")),
    "mixed, with odd names": case(TWO, "--column heat_kw=3"),
    "no such rows": case(TWO, "--where 2=c"),
    "no such key": case(TWO, "--where x=b", COLUMN="2", VALUE="b"),
    "too many series": case(MANY, "--column series=p"),
    "no time": case("a,heat_kw\n9,2\n3,4\n", "", NAME="a:h", DATE="a:h", TIME=""),
    "no such time": case(CLEAN, "--column timestamp=x", NAME="timestamp"),
    "wrong time": case(CLEAN, "--column timestamp=outdoor_c", NAME="timestamp"),
    "blank time": case(rows("heat_kw,t", "1,", "2,"), "--column timestamp=t", NAME="timestamp"),
    "no date": case(
        "d,t,heat_kw\n2024-02-20,00:00,1\n", "--column timestamp=t", DATE="d", TIME="t"
    ),
    "no hour": case("d,x,heat_kw\n2024-02-20,0,1\n2024-02-20,1,2\n", DATE="d", TIME="x"),
    "date by its numbers": case("a,b,c,d,heat_kw\n2024,2,20,0,1\n2024,2,20,1,2\n2024,2,20,2,2\n"),
    "counting time": case("Time,heat_kw\n0,5\n1,6\n2,7\n", "--elapsed-from 2024-02-20"),
    "elapsed": case("Time (h),heat_kw\n0,5\n1,6\n2,7\n"),
    "24:00": case(lines_text("time,heat_kw", (f"2024-02-20 {h:02}:00,5" for h in range(1, 25)))),
    "no summer time": case(
        column_text(range(48), times=moments("2024-03-30", 48, zone=UTC)), ZONE="UTC"
    ),
    "skipped hour": case(
        column_text(range(9), times=moments("2024-03-31", 9, QUARTER, UTC)), ZONE="UTC"
    ),
    "only the skipped hour": case("time,heat_kw\n2024-03-31 02:30,\n", ZONE="UTC"),
    "hour not repeated": case(
        column_text(range(5), times=moments("2024-10-27", 5, zone=UTC)), ZONE="UTC"
    ),
    "hour repeated": case(
        column_text(
            range(6),
            times=moments("2024-11-03", 6, zone=parse_zone("America/Chicago")),
        ),
        ZONE="America/Chicago",
    ),
    "offset missing": case("time,heat_kw\n2024-02-20T00:00Z,1\n2024-02-20T02:00,2\n", ZONE="UTC"),
    "per block": case(rows("Price [EUR/MW]", 40, 60, 50, step=4 * HOUR)),
    "per MW, for how long": case(rows("Price ($/MW)", 40, 60, 50, step=QUARTER)),
    "market's unit": case(rows("SpotPriceEUR", 40, 60)),
    "absurd price": case(rows("Price (EUR/kWh)", *wave(24)), UNIT="ct/kWh"),
    "heat by flow": case(rows(FLOW, "1,40,30")),
    "log by flow": case(log(f"tank_1_c,{FLOW}", "40,1,40,30")),
    "swapped": case(rows(FLOW, "1,30,40")),
    "no heat meter": case(
        log("tank_1_c,q,s,r", "40,1,40,30"),
        "--column electric_kw=2",
        **{
            "demand_kw=NAME:UNIT": "demand_kw=q:kW",
            "heat_kw=NAME:UNIT": "heat_kw=q:kW",
            "flow=NAME:UNIT": "flow=q:l/s",
            "supply_c=NAME": "supply_c=s",
            "return_c=NAME": "return_c=r",
        },
    ),
    "sensor missing": case(log("demand_kw,tank_1_c,x,tank_3_c", "9,40,35,30"), NAME="x", UNIT="C"),
    "sensors unclear": case(log("demand_kw,Tank a,Tank b", "9,40,30"), NAME="'Tank a'"),
    "from the bottom": case(log("demand_kw,Tank 1,Tank 2", "9,30,40")),
    "upside down": case(log("demand_kw,tank_1_c,tank_2_c", "9,30,40")),
    "stated heights": case(log("demand_kw,Tank 20 cm,Tank 150 cm", "9,30,40")),
    "too few heights": case(
        log("demand_kw,tank_1_c,tank_2_c", "9,40,30"), "--sensor-heights 0.5", SHARES="0.8,0.2"
    ),
    "unclear extra": case(log("demand_kw,tank_1_c,Source a,Source b", "9,40,5,6")),
}


def messages_of(heatflex, path, flags):
    outcome = heatflex("inspect", path, "--timezone", "Europe/Berlin", *shlex.split(flags))
    return outcome.code, outcome.err.splitlines()


def suggestions(message, filled):
    """Flags that stand side by side are one suggestion."""
    for found in re.findall(rf"{FLAG}(?: {FLAG})*", message):
        for placeholder, value in filled.items():
            found = re.sub(rf"\b{placeholder}\b", value, found)
        yield found


def write(content, folder):
    path = folder / "data.csv"
    if callable(content):
        content(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("name", CASES)
def test_a_pasted_flag_settles_its_message(heatflex, tmp_path, name):
    content, given, filled = CASES[name]
    path = write(content, tmp_path)
    pasted = 0
    for message in messages_of(heatflex, path, given)[1]:
        for flags in suggestions(message, filled):
            # A flag that may be repeated takes the place of the one that was at fault.
            kept = "" if given.startswith(("--where", "--column series")) else given
            code, after = messages_of(heatflex, path, f"{kept} {flags}")
            assert message not in after, flags
            assert code == 0 or any(suggestions(after[-1], {})), (flags, after)
            pasted += 1
    assert pasted


DEMAND, SIGNAL = rows("heat_kw", 20, 21), "time,signal\n00:00:00,0.5\n"
PRICES = rows("price (EUR/MWh)", 50, 60)
CHILLER = '[heat_pump]\nduty = "cooling"\n[tank]\nvolume_l = 5000\nmin_c = 6\nmax_c = 12\n'
RUNS = {
    "the demand's zone": case({"prices": PRICES}, "--file-timezone Asia/Tokyo"),
    "the demand's stamps": case({"prices": PRICES}, "--stamps end"),
    "dates of the prices": case({"prices": PRICES.replace("2024-02-20", "01/02/2024")}),
    "two prices": case({"prices": PRICES, "reserve-prices": rows("A (€/MWh),B (€/MWh)", "1,2")}),
    "areas": case({"prices": TWO.replace("heat_kw", "price (EUR/MWh)")}),
    "empty signal": case({"signal": "time,signal,b\n00:00:00,,0.5\n"}, NAME="b"),
    "heat for a chiller": case({"site": CHILLER}),
    "watts": case({"demand": rows("heat_kw", 20e3, 21e3)}, NAME="heat_kw", UNIT="W"),
}


def run_messages(files, flags, folder, caplog):
    """What reading a run's inputs says, given the flags of `simulate`."""
    paths = {role: folder / f"{role}.csv" for role in ("demand", "signal", *files)}
    for role, text in ({"demand": DEMAND, "signal": SIGNAL} | files).items():
        paths[role].write_text(text, encoding="utf-8")

    @grouped(site=site_and_policy_flags, reading=read_flags)
    def read(site, reading, demand: Path, signal: Path, demand_scale: float = 1.0):
        read_inputs(demand, signal, date(2024, 2, 20), site, demand_scale, reading)

    app = typer.Typer()
    app.command()(read)
    given = [paths.pop("demand"), paths.pop("signal"), *(f"--{r}={p}" for r, p in paths.items())]
    caplog.clear()
    try:
        app([*map(str, given), *shlex.split(flags)], standalone_mode=False)
    except InputError as error:
        return [str(error)]
    return caplog.messages


@pytest.mark.parametrize("name", RUNS)
def test_a_pasted_flag_reaches_the_right_file_of_a_run(tmp_path, caplog, name):
    files, given, filled = RUNS[name]
    (message,) = run_messages(files, given, tmp_path, caplog)
    offered = list(suggestions(message, filled))
    assert offered
    for flags in offered:
        after = run_messages(files, f"{given} {flags}", tmp_path, caplog)
        assert message not in after, flags
        assert all(any(suggestions(later, {})) for later in after), (flags, after)


def texts_with_flags():
    """The longest fixed part of each message in the reader's code that suggests a flag."""
    for path in Path(heatflex.series.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        marks = r"--[a-z]|flag|choices" + "|cure" * (".flag" in source)
        for call in ast.walk(ast.parse(source)):
            is_message = isinstance(call, ast.Call) and getattr(call.func, "attr", "") in (
                "error",
                "warn",
            )
            if is_message and re.search(marks, ast.unparse(call)):
                parts = [node.value for node in ast.walk(call) if isinstance(node, ast.Constant)]
                yield max((part for part in parts if isinstance(part, str)), key=len)


def test_the_cases_bring_about_every_message_that_suggests_a_flag(heatflex, tmp_path, caplog):
    said = []
    for content, given, _ in CASES.values():
        said += messages_of(heatflex, write(content, tmp_path), given)[1]
    for files, given, _ in RUNS.values():
        said += [m.replace("prices:", "") for m in run_messages(files, given, tmp_path, caplog)]
    assert [text for text in texts_with_flags() if not any(text in one for one in said)] == []
