from datetime import date

import pytest

from heatflex.errors import InputError
from heatflex.pool.file import read_pool_file, write_pool_file

TWO = """product = "own.toml"
[[sites]]
id = "school"
demand = "heat/school.csv"
start = 2024-01-08
[[sites]]
id = "hall"
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "pool.toml").write_text(text, encoding)
    return read_pool_file(tmp_path / "pool.toml")


def test_files_are_found_beside_the_pool_file(tmp_path):
    pool = read(tmp_path, TWO)
    assert pool.product == str(tmp_path / "own.toml")
    assert pool.sites[0].demand == str(tmp_path / "heat" / "school.csv")
    assert pool.sites[0].start == date(2024, 1, 8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_like_a_clean_one(tmp_path, encoding):
    assert read(tmp_path, TWO.replace("\n", "\r\n"), encoding) == read(tmp_path, TWO)


def test_what_is_written_reads_back(tmp_path):
    pool = read(tmp_path, TWO)
    write_pool_file(pool, tmp_path / "copy.toml")
    assert read_pool_file(tmp_path / "copy.toml") == pool


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("format_version = 2\n" + TWO, "Upgrade heatflex"),
        ("margin = 0.1\n" + TWO, "Did you mean margin_share"),
        ("margin_share = 10\n" + TWO, "margin_share = 10"),
        (TWO + "scal = 2\n", "site 2: unknown key scal. Did you mean scale"),
        (TWO.replace("hall", "school"), "2 sites have the id 'school'"),
        (TWO.replace("hall", "hall/#"), "site 2: id"),
        ('[[sites]]\nid = "alone"\n', "from 2 to 2000 sites, not 1"),
        ('sites = ["a", "b"]\n', r"\[\[sites\]\]"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text)
