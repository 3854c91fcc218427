"""The runs that a result is held against: thermostats, and heatflex without reserves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from heatflex.accounting.comfort import Comfort
from heatflex.accounting.results import Results
from heatflex.accounting.savings import Bills, Outcome, count_savings, remarks
from heatflex.equipment.thermostat import SetPoints, set_points_of
from heatflex.parallel import in_background
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import QuietSimulation
from heatflex.simulation.plants.choice import BUILTIN, PlantChoice
from heatflex.simulation.thermostat_search import MOST_RUNS, Tried, best_thermostat
from heatflex.site import Site, change_site
from heatflex_twin.physics.parameters import PlantParameters

# A shorter run of the built-in plant does not repay the start of other processes.
_SHORTEST_IN_BACKGROUND = timedelta(days=4)
# Any other plant may take a hundred times as long for a run.
_MOST_SLOW_RUNS = 6
# The search needs heatflex's comfort, which is known last. These many runs are kept for then.
_LATE_SHARE = 1 / 3


def under_thermostat(site: Site, points: SetPoints) -> Site:
    changes = {f"thermostat.{name}": value_c for name, value_c in points._asdict().items()}
    # It is the unit's own, and so owes nothing to the way in which heatflex commands that.
    plain = {"planner.policy": "thermostat", "heat_pump.command": "speed"}
    return change_site(site, plain | changes)


def owners_set_points(site: Site) -> SetPoints | None:
    return None if site.thermostat.on_c is None else set_points_of(site)


def baseline(
    site: Site,
    play: Callable[[SetPoints], Outcome],
    limit: Comfort,
    tried: Tried,
    most_runs: int = MOST_RUNS,
) -> Outcome:
    """The thermostat that a saving is counted against: the owner's, or the best for `limit`."""
    if (points := owners_set_points(site)) is None:
        return best_thermostat(site, play, limit, tried, most_runs)
    if points not in tried:
        tried[points] = play(points).model_copy(update=points._asdict())
    return tried[points]


@dataclass(frozen=True)
class Comparison:
    """Plays the days of a run in other ways."""

    site: Site
    inputs: Inputs
    end: datetime
    plant: PlantParameters | PlantChoice | None = None
    seed: int = 0

    @property
    def is_quick(self) -> bool:
        return not isinstance(self.plant, PlantChoice) or self.plant.model == BUILTIN

    def thermostat(self, points: SetPoints) -> Outcome:
        return self._play(under_thermostat(self.site, points)).model_copy(update=points._asdict())

    def owners_thermostat(self) -> Outcome | None:
        points = owners_set_points(self.site)
        return points and self.thermostat(points)

    def without_reserves(self) -> Outcome:
        return self._play(change_site(self.site, {"reserve.min_kw": 0.0, "reserve.max_kw": 0.0}))

    def early_search(self) -> Tried:
        """Most of the search for the best thermostat, as if heatflex never left the band."""
        tried: Tried = {}
        guess = None
        if not self.is_quick:
            nameplate = replace(self, plant=None).thermostat
            guess = best_thermostat(self.site, nameplate, Comfort(), {}).set_points
        most_runs = round(self._most_runs * (1 - _LATE_SHARE))
        best_thermostat(self.site, self.thermostat, Comfort(), tried, most_runs, guess)
        return tried

    def best_thermostat(self, limit: Comfort, tried: Tried) -> Outcome:
        return best_thermostat(self.site, self.thermostat, limit, tried, self._most_runs)

    @property
    def _most_runs(self) -> int:
        return MOST_RUNS if self.is_quick else _MOST_SLOW_RUNS

    def _play(self, site: Site) -> Outcome:
        simulation = QuietSimulation(site, self.inputs, self.plant, self.seed)
        return simulation.run(self.end).summary.outcome()


@contextmanager
def comparing(comparison: Comparison) -> Iterator[Callable[[Results], Results]]:
    """Starts the other runs on spare cores. What it yields adds their bills to heatflex's run."""
    jobs: list[Callable[[], Any]] = [comparison.without_reserves, comparison.early_search]
    if has_owners := owners_set_points(comparison.site) is not None:
        jobs.append(comparison.owners_thermostat)
    is_long = comparison.end - comparison.inputs.day_start() >= _SHORTEST_IN_BACKGROUND

    with in_background(jobs, is_worthwhile=is_long or not comparison.is_quick) as wait:

        def compared(results: Results) -> Results:
            played, ours = wait(), results.summary.outcome()
            owners, tried = played[2] if has_owners else None, played[1]
            if owners:
                tried[owners.set_points] = owners
            bills = Bills(
                owners_thermostat=owners,
                best_thermostat=comparison.best_thermostat(Comfort.of(ours), tried),
                without_reserves=played[0],
                heatflex=ours,
            )
            return with_bills(results, bills)

        yield compared


def with_bills(results: Results, bills: Bills) -> Results:
    notes = [*results.summary.notes, *remarks(bills)]
    figures = {"bills": bills, "savings": count_savings(bills), "notes": notes}
    return replace(results, summary=results.summary.model_copy(update=figures))
