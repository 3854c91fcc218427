import os
import pty
import subprocess
import sys

import pytest

from heatflex.errors import InputError
from heatflex.site import change_site, keymark, load_site
from heatflex.site.data_sheet import described_site
from heatflex.site.file import read_toml
from heatflex.site.model import new_site

SCREEN_LINES, SCREEN_COLUMNS = 24, 100
STATION = "--min-kw 300 --max-kw 650 --cop 3.1 --tank-l 100000 --min-c 60 --max-c 80"


@pytest.fixture
def init(heatflex, tmp_path):
    def run(flags="", *more, code=0):
        outcome = heatflex("init", tmp_path, *flags.split(), *more)
        assert outcome.code == code, outcome.err
        assert (tmp_path / "site.toml").exists() == (code == 0)
        return outcome.err

    return run


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.toml"


def on_a_terminal(folder, *answers):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "".join(f"{answer}\n" for answer in answers).encode())
    command = [sys.executable, "-m", "heatflex_cli", "init", folder]
    done = subprocess.run(command, stdin=terminal, stdout=terminal, stderr=terminal, timeout=120)
    screen = os.read(keyboard, 100_000).decode()
    os.close(keyboard)
    os.close(terminal)
    return done.returncode, screen


def test_without_a_terminal_it_writes_the_reference_plant_on_one_screen(init, path):
    init()
    lines = path.read_text("utf-8").splitlines()
    assert len(lines) <= SCREEN_LINES and max(map(len, lines)) <= SCREEN_COLUMNS
    assert load_site(path) == new_site()


def test_the_other_keys_follow_when_the_short_file_is_edited(init, path):
    init()
    path.write_text(path.read_text("utf-8").replace("8.2", "82").replace("12.8", "128"), "utf-8")
    assert load_site(path).reserve.max_kw == 23


def test_flags_give_the_plant_and_full_spells_out_what_follows(init, path):
    said = init(f"{STATION} --full --id station")
    values = read_toml(path)
    assert (values["reserve"]["max_kw"], values["heat_pump"]["cutout_c"]) == (175, 87)
    assert (values["id"], "930.0 to 2,015.0 kW of heat" in said) == ("station", True)
    assert "guessed" not in said


def test_what_the_flags_leave_open_is_said(init):
    said = init("--max-kw 30 --cop 3")
    assert "heat_pump.min_kw = 19.22, tank.volume_l = 2200" in said and "cop =" not in said


def test_a_full_file_as_the_base_passes_on_its_other_keys_but_not_its_size(heatflex, init, path):
    heatflex("init", path.parent / "old", "--full", "--product", "pjm")
    init("--min-kw 0.8 --max-kw 4 --site", path.parent / "old" / "site.toml")
    site = load_site(path)
    assert (site.market.product, site.reserve.max_kw) == ("pjm", 1.6)
    assert len(path.read_text("utf-8").splitlines()) <= SCREEN_LINES


def test_ratings_give_source_cop_and_power(init, path):
    init("--rating A7/W35:9,6:4,8 --rating a-7w35:6:3 --rating A7/W55::3.1 --min-kw 0.6")
    pump = load_site(path).heat_pump
    assert (pump.source, len(pump.ratings), pump.min_kw, pump.max_kw) == ("air", 3, 0.6, 2)
    assert pump.cop == pytest.approx(4.75, abs=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rating A7/W35", "POINT:HEAT_KW:COP"),
        ("--rating A7/W35:9:4 --rating B0/W35:9:4", "mix"),
        ("--rating A7/W35:4:45", "cop = 45"),
        ("--min-c 6 --max-c 12", 'duty = "cooling"'),
        ("--max-c 55 --cutout-c 50", "tank.max_c (55)"),
        ("--min-kw nan", "min_kw"),
        ("--model Vitocal", "fits several"),
        ("--model Vitokal-222", "The nearest are"),
    ],
)
def test_a_data_sheet_that_cannot_be_used_writes_nothing(init, flags, message):
    assert message in init(flags, code=2)


def test_a_keymark_model_is_found_by_words_of_its_name(init, path):
    assert "Found Advantix i-SHWAK V4 06." in init("--tank-l 500 --model", "shwak v4 06")
    pump = load_site(path).heat_pump
    assert (pump.source, pump.min_kw, pump.max_kw) == ("air", 0.72, 2.87)


def test_an_on_off_model_has_one_stage(init, path):
    assert "offers no reserve" in init("--tank-l 5000 --model", "tecalor TTF 66")
    pump = load_site(path).heat_pump
    assert (len(pump.stages_kw), pump.command) == (1, "stages")


@pytest.mark.parametrize("typed", ["6.5,13", "6.5 13", "6,5; 13", "[6.5, 13]"])
def test_stages_are_taken_as_people_type_them(init, path, typed):
    init("--stages-kw", typed)
    assert load_site(path).heat_pump.stages_kw == (6.5, 13) and "min_kw" not in path.read_text()


def test_nearly_every_keymark_model_with_an_inverter_gives_a_plausible_site(monkeypatch):
    fits = keymark._fits()
    monkeypatch.setattr(keymark, "_fits", lambda: fits)
    names = [name for name, fit in fits.items() if fit["Subtype"] == "Regulated"]
    base, cops = change_site(new_site(), {"tank.volume_l": 2000}), []
    for name in names:
        try:
            cops.append(described_site(base, keymark.keymark_keys(name)[1], name).heat_pump.cop)
        except InputError as error:
            assert "unusable" in str(error)
    assert len(cops) > 0.97 * len(names) and 3 < min(cops) < max(cops) < 7


def test_on_a_terminal_it_asks_and_asks_again_what_does_not_fit(path):
    site = ["", "my mill", "mill", "Europe/Oslo"]
    plant = ["air", "4 kW", "4", "0,8", "", "100", "1,500", "500", "50", "35", "3", "3.2"]
    corrected = [*[""] * 6, "35", "50", "", ""]
    code, screen = on_a_terminal(path.parent, *site, *plant, *corrected)
    assert code == 0 and "must be below max_c" in screen, screen
    site = load_site(path)
    pump, tank = site.heat_pump, site.tank
    assert (site.id, site.timezone, pump.source) == ("mill", "Europe/Oslo", "air")
    assert (pump.min_kw, pump.max_kw, pump.max_speed_pct, pump.cop) == (0.8, 4, 100, 3.2)
    assert (tank.volume_l, tank.min_c, tank.max_c, tank.sensors) == (500, 35, 50, 3)


def test_on_a_terminal_a_fixed_speed_is_asked_for_its_stages(path):
    code, screen = on_a_terminal(path.parent, "n", "", "", "", "5, 10", *[""] * 6)
    assert code == 0 and load_site(path).heat_pump.stages_kw == (5, 10), screen
