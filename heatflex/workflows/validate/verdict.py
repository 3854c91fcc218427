"""verdict.json, and the check that it accepts exactly a given candidate."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

from pydantic import AwareDatetime, ValidationError

from heatflex.errors import InputError
from heatflex.market.score import QUALIFYING_SCORE
from heatflex.messages import Message
from heatflex.site import Site
from heatflex.site.file import dotted_values, parse_site
from heatflex.storage import read_versioned_json, write_atomically
from heatflex.workflows.validate.first_keys import with_first_keys_only

FORMAT_VERSION = 1
_CURE = "Run `heatflex validate` on this candidate, and give the verdict.json that it writes."
SYNTHETIC = (
    "The verdict was made on synthetic data, which says little about this building. "
    "Run `heatflex validate` with its own --demand and --signal."
)


class Figures(Message):
    """One run, counted by the current site's band, minimum times and prices."""

    band_violation_kh_per_day: float
    supply_shortfall_kh_per_day: float = 0.0
    unserved_share: float
    delivered_share: float
    score: float | None
    """The product's own; None if it has none, or no hour had a reserve."""
    qualifying_score: float = QUALIFYING_SCORE
    starts_per_day: float
    travel_pct_per_day: float
    cut_short_s: float
    """How far the shortest run or pause fell below its minimum."""
    fallback_share: float
    net_cost_per_day: float
    """Less the value of the heat that the run leaves in the tank."""
    electricity_cost_per_day: float
    flexible_share: float
    room_violation_kh_per_day: float | None = None
    """Of the worst room."""
    room_mean_offset_k: float | None = None
    """The distance of the rooms' mean from their set point. Both None without `[building]`."""


class Pair(Message):
    """Both sides in one scenario."""

    name: str
    is_stress: bool
    current: Figures
    candidate: Figures | None
    failure: str = ""


class Comparison(Message):
    """One figure. Means are over the twin and its draws; a positive `worse_by` is worse."""

    figure: str
    current: float
    candidate: float
    worse_by: float
    low: float | None
    high: float | None
    """With `low`, the 90 % confidence interval of `worse_by`; None from a single scenario."""
    limit: float
    passed: bool


class Change(Message):
    key: str
    current: Any
    candidate: Any


class Verdict(Message):
    format_version: Literal[1] = 1
    accepted: bool
    reasons: tuple[str, ...]
    """What got worse, and by how much. Empty where accepted."""
    warnings: tuple[str, ...]
    candidate_sha256: str
    current_sha256: str
    twin_sha256: str
    """Of the twin's file. Without one it only records the nameplate, which the settings fix."""
    heatflex_version: str
    site_id: str
    start: AwareDatetime
    end: AwareDatetime
    seed: int
    synthetic: bool
    changes: tuple[Change, ...]
    comparisons: tuple[Comparison, ...]
    scenarios: tuple[Pair, ...]
    candidate_settings: dict[str, Any] | None = None
    current_settings: dict[str, Any] | None = None
    """Every value behind the two hashes. A verdict of heatflex 0.1 has the hashes alone."""

    @property
    def cautions(self) -> tuple[str, ...]:
        """What to read again before the candidate goes into force."""
        return (*self.warnings, SYNTHETIC) if self.synthetic else self.warnings

    def write(self, path: Path) -> None:
        # Plain ASCII survives being saved again in any code page.
        write_atomically(path, json.dumps(self.model_dump(mode="json"), indent=2) + "\n")


def settings_hash(site: Site) -> str:
    """Of the values, so that comments, order and spelt-out defaults in a file do not count."""
    return _hash_of(site.model_dump(mode="json"))


def _is_judged(site: Site, sha256: str, judged: dict[str, Any] | None) -> bool:
    """Whether `site` is what the judged values mean to this heatflex.

    So a key that came after the verdict has to be at its default, and one that the verdict knew
    has to be at the judged value, whatever has become of its default.
    """
    values = site.model_dump(mode="json")
    judged = judged or with_first_keys_only(values)
    try:
        meant = parse_site(judged, "verdict")
    except InputError:
        return False
    return _hash_of(judged) == sha256 and meant.model_dump(mode="json") == values


def _in_force(current: Site, judged: dict[str, Any] | None) -> str:
    """What a site file has to state, as where a key that it leaves out follows the plant."""
    theirs = dict(dotted_values(judged or {}))
    differing = [
        f"{key} = {json.dumps(value)}"
        for key, value in dotted_values(current.model_dump(mode="json"))
        if theirs.get(key, value) != value
    ]
    return f", which have {', '.join(differing)}" if differing else ""


def twin_hash(site: Site, twin_file: Path | None) -> str:
    """Of the calibration's file, or without one of the site's nameplate."""
    if twin_file is None:
        return _hash_of(site.nameplate()._asdict())
    try:
        return hashlib.sha256(twin_file.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(
            f"{twin_file}: cannot be read ({error.strerror}). Check the path."
        ) from None


def _hash_of(values: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def read_verdict(path: Path) -> Verdict:
    """`path` is a verdict.json, or the folder that holds one."""
    path = path / "verdict.json" if path.is_dir() else path
    stored = read_versioned_json(path, "verdict", _CURE, FORMAT_VERSION, largest_mb=10)
    try:
        return Verdict.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: is no verdict ({key}: {first['msg']}). {_CURE}") from None


def require_accepted(
    path: Path, candidate: Site, current: Site | None = None, twin_file: Path | None = None
) -> Verdict:
    """The verdict in `path`, if it accepts exactly `candidate`; else an InputError that says why.

    Where given, `current` and `twin_file` have to be those that the candidate was tried against.
    """
    verdict = read_verdict(path)
    if not _is_judged(candidate, verdict.candidate_sha256, verdict.candidate_settings):
        raise InputError(f"{path}: was made for another candidate. {_CURE}")
    if not verdict.accepted or verdict.reasons:
        raise InputError(" ".join([f"{path}: rejects this candidate.", *verdict.reasons]))
    if current and not _is_judged(current, verdict.current_sha256, verdict.current_settings):
        raise InputError(
            f"{path}: compares the candidate with other settings than those in force"
            f"{_in_force(current, verdict.current_settings)}. "
            "Run `heatflex validate` again, with those as --site."
        )
    if twin_file is not None and verdict.twin_sha256 != twin_hash(candidate, twin_file):
        raise InputError(
            f"{path}: was made on another twin. Run `heatflex validate --twin {twin_file}`."
        )
    return verdict
