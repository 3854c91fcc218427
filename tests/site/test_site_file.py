import pytest

from heatflex.errors import InputError
from heatflex.site import Site, change_site, load_site
from heatflex.site.template import commented_site
from tests.generated import generated_files


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "site.toml").write_bytes(text.encode(encoding))
        return load_site(tmp_path / "site.toml")

    return write_and_load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[tank]\nvolume_litres = 5",
            "unknown key tank.volume_litres. Did you mean tank.volume_l?",
        ),
        ("[tnak]\nvolume_l = 500", "unknown key tnak.volume_l. Did you mean tank.volume_l?"),
        ("[tank]\nkp = 3", "unknown key tank.kp. Did you mean tracker.kp?"),
        ("[tank]\nvolume_l = -1", "tank.volume_l = -1: it has to be greater"),
        ("[tank]\nvolume_l = nan", "tank.volume_l = nan"),
        ("[tank]\nvolume_l = 2,5", "line 2"),
        ("[tank]\nmin_c = 40", "min_c (40) must be below max_c (38)"),
        ("[tracker]\nkp = true", "tracker.kp"),
        ("tank = 5", "tank is a table"),
        ('timezone = "Europe/Zurik"', "Did you mean Europe/Zurich?"),
        ("format_version = 99", "Upgrade heatflex"),
        ("#" * 1_000_001, "larger than 1 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_refused_by_name(load, text, message):
    with pytest.raises(InputError, match=r"site\.toml: ") as refusal:
        load(text)
    assert message in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load("# Wärme in °C\r\n[tank]\r\nvolume_l = 900\r\n", encoding).tank.volume_l == 900


@pytest.mark.parametrize(
    ("text", "warns"), [("# €\nid = 'a'", False), ("market.currency = '€'", True)]
)
def test_a_guessed_code_page_is_told_where_a_value_depends_on_it(load, caplog, text, warns):
    load(text, "cp1252")
    assert ("save the file as UTF-8" in caplog.text) == warns


def test_pasted_spaces_and_the_case_of_a_choice_do_not_matter(load):
    site = load('format_version = "1"\n[planner]\nsolver\u00a0= "HiGHS"')
    assert site.planner.solver == "highs"


def test_an_empty_file_gets_a_warning(load, caplog):
    assert load("") == Site()
    assert "sets no key" in caplog.text


def test_a_written_site_reads_back_whole(load):
    site = change_site(Site(), {"tank.volume_l": 750, "timezone": "Asia/Kolkata"})
    assert load(commented_site(site)) == site


def test_a_file_without_a_policy_means_affine(load):
    assert load("[tank]\nvolume_l = 900").planner.policy == "affine"


def test_init_writes_an_adaptive_site_and_never_overwrites_one(heatflex, tmp_path):
    assert heatflex("init", tmp_path, "--timezone", "Europe/Oslo").code == 0
    again = heatflex("init", tmp_path)
    site = load_site(tmp_path / "site.toml")
    assert (site.planner.policy, site.timezone) == ("adaptive", "Europe/Oslo")
    assert (again.code, "exists already" in again.err) == (2, True)


def test_the_generated_files_are_current():
    for path, text in generated_files().items():
        assert path.read_text(encoding="utf-8") == text, "run `make generated`"
