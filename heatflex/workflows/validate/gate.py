"""Play both sides of a trial, and give the verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata

from heatflex.errors import InputError
from heatflex.parallel import map_parallel
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import Site
from heatflex.wording import worded
from heatflex.workflows.validate.candidate import changes_between
from heatflex.workflows.validate.criteria import CRITERIA, compare
from heatflex.workflows.validate.rooms import with_rooms
from heatflex.workflows.validate.trial import ScenarioResult, Trial, play
from heatflex.workflows.validate.verdict import Change, Pair, Verdict, settings_hash

_YARDSTICK_KEYS = (
    "gate.",
    "tank.min_c",
    "tank.max_c",
    "cooling.min_c",
    "cooling.max_c",
    "building.band_k",
    "building.periods",
    "building.set_point_c",
    "heat_pump.min_on_s",
    "heat_pump.min_off_s",
    "planner.electricity_cost",
    "planner.reserve_benefit",
    "market.product",
    "market.electricity_",
    "market.reserve_",
    "market.surcharge_per_mwh",
    "market.peak_charge_per_kw",
    "market.start_cost",
)
UNCALIBRATED = "The plant is the site's nameplate, not a calibration. Give --twin to try your own."
NEW_BUILDING = "Both sides heat the building that the candidate describes, and count by its band."
UNEXERCISED = "No figure moved, so these runs say nothing about the keys that changed."


@dataclass(frozen=True)
class Validation:
    """The outcomes are in the order of the trial's scenarios."""

    trial: Trial
    settings: Site
    """The candidate's."""
    verdict: Verdict
    current: Sequence[ScenarioResult]
    candidate: Sequence[ScenarioResult]


def validate(
    trial: Trial,
    candidate: Site,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    site = trial.site
    if candidate.timezone != site.timezone:
        raise InputError(
            f"The candidate's timezone is {candidate.timezone} and the site's {site.timezone}, so "
            "they share no market day. Make them equal, or give --timezone for both."
        )
    if candidate.in_duty(trial.inputs.duty).cools != trial.played.cools:
        raise InputError(
            "The candidate's heat_pump.duty makes it another plant than the site, so they cannot "
            "be compared. Try it with `heatflex simulate`, and install it as a new site."
        )
    trial = with_rooms(trial, candidate)
    plays_alike = candidate.model_copy(update={"id": site.id, "gate": site.gate}) == site
    sides = [site] if plays_alike else [site, candidate]
    jobs = [(side, scenario) for scenario in trial.scenarios for side in sides]
    outcomes = map_parallel(partial(play, trial), jobs, workers, scheduler, progress)
    before, after = outcomes[:: len(sides)], outcomes[len(sides) - 1 :: len(sides)]
    return Validation(trial, candidate, judge(trial, candidate, before, after), before, after)


def judge(
    trial: Trial, candidate: Site, before: Sequence[ScenarioResult], after: Sequence[ScenarioResult]
) -> Verdict:
    site = trial.site
    pairs = [
        Pair(
            name=scenario.name,
            is_stress=scenario.is_stress,
            current=old.figures,
            candidate=new.figures,
            failure=new.failure,
        )
        for scenario, old, new in zip(trial.scenarios, before, after, strict=True)
    ]
    findings = [compare(criterion, site.gate, pairs) for criterion in CRITERIA]
    reasons = [*_failures(pairs), *(finding.reason for finding in findings if finding.reason)]
    changes = changes_between(site, candidate)
    plant = PlantChoice(site.nameplate(), trial.plant_model, trial.conditions)
    warnings = [
        *([] if trial.is_calibrated else [UNCALIBRATED]),
        *([] if plant == PlantChoice(plant.parameters) else plant.notes()),
        *_about_changes(changes, pairs),
        *_about_runs(before, after),
    ]
    if all(finding.doubt for finding in findings if finding.reason):
        warnings += [finding.doubt for finding in findings if finding.doubt]
    duty = trial.played.heat_pump.duty
    return Verdict(
        accepted=not reasons,
        reasons=[worded(reason, duty) for reason in reasons],
        warnings=[worded(warning, duty) for warning in warnings],
        candidate_sha256=settings_hash(candidate),
        current_sha256=settings_hash(site),
        twin_sha256=trial.twin_sha256,
        heatflex_version=metadata.version("heatflex"),
        site_id=site.id,
        start=trial.inputs.day_start().astimezone(site.zone),
        end=trial.end.astimezone(site.zone),
        seed=trial.seed,
        synthetic=trial.inputs.synthetic,
        changes=changes,
        comparisons=[finding.comparison for finding in findings if finding.comparison],
        scenarios=pairs,
        candidate_settings=candidate.model_dump(mode="json"),
        current_settings=site.model_dump(mode="json"),
    )


def _failures(pairs: list[Pair]) -> list[str]:
    failures = [pair.failure for pair in pairs if pair.candidate is None]
    if not failures:
        return []
    return [f"The candidate broke down in {len(failures)} of {len(pairs)} runs ({failures[0]})."]


def _about_changes(changes: list[Change], pairs: list[Pair]) -> list[str]:
    warnings = []
    moved = [change.key for change in changes if change.key.startswith(_YARDSTICK_KEYS)]
    if any(
        change.key == "building.heat_loss_kw_per_k" and not change.current for change in changes
    ):
        warnings.append(NEW_BUILDING)
        moved = [key for key in moved if not key.startswith("building.")]
    if moved:
        warnings.append(
            f"The candidate changes {', '.join(moved)}, but is judged by the current values."
        )
    if changes and all(pair.current == pair.candidate for pair in pairs):
        warnings.append(UNEXERCISED)
    elif changes and not any(getattr(pair.candidate, "flexible_share", 1) for pair in pairs):
        warnings.append("The candidate delivered no reserve in any run.")
    return warnings


def _about_runs(before: Sequence[ScenarioResult], after: Sequence[ScenarioResult]) -> list[str]:
    old, new = (
        dict.fromkeys(text for outcome in side for text in outcome.warnings)
        for side in (before, after)
    )
    return [
        *(f"With both settings: {text}" for text in new if text in old),
        *(f"With the candidate only: {text}" for text in new if text not in old),
        *(f"With the current settings only: {text}" for text in old if text not in new),
    ]
