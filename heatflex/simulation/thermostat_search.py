"""The cheapest fixed thermostat that keeps a given comfort, found in few runs.

Colder water is cheaper, and a narrow gap between the set points lets the minimum run and pause
carry the tank out of its band. So the search walks downhill along the edge of comfort.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from heatflex.accounting.comfort import Comfort
from heatflex.accounting.savings import Outcome
from heatflex.equipment.thermostat import SetPoints
from heatflex.site import Site

Tried = dict[SetPoints, Outcome]

MOST_RUNS = 30
# Set points and steps are shares of the band. The guesses suit a medium, a small and a large
# tank; the first is 29.2 and 32.6 °C for a band of 28 to 38 °C.
_GUESSES = ((0.12, 0.46), (0.14, 0.78), (0.04, 0.18))
_RUNS_PER_GUESS = 3
_FIRST_STEP, _LAST_STEP = 0.04, 0.01
# Moves of on_c and off_c, in steps: both together, then a narrower gap, then a wider one.
_CHEAPER = ((-1, -1), (1, -2), (-2, 0))
_SAFER = ((1, 1), (0, 2), (1, -2), (-1, -1))


def best_thermostat(
    site: Site,
    play: Callable[[SetPoints], Outcome],
    limit: Comfort,
    tried: Tried,
    most_runs: int = MOST_RUNS,
    guess: SetPoints | None = None,
) -> Outcome:
    """The cheapest setting that is as comfortable as `limit`, or else the most comfortable.

    `tried` holds earlier runs of `play`, and is added to until it has `most_runs`.
    """
    tank = site.tank
    empty_c, band_k = tank.max_c if site.cools else tank.min_c, tank.max_c - tank.min_c
    band_k *= site.warming_sign
    guesses = _GUESSES[: max(1, most_runs // _RUNS_PER_GUESS)]
    usual = [SetPoints(*(round(empty_c + band_k * s, 2) for s in own)) for own in guesses]

    def rank(points: SetPoints) -> tuple[float, float]:
        if points not in tried:
            tried[points] = play(points).model_copy(update=points._asdict())
        return Comfort.of(tried[points]).excess_over(limit), tried[points].total

    best, step = min(tried or ([guess] if guess else usual), key=rank), _FIRST_STEP
    while step >= _LAST_STEP:
        is_comfortable = not rank(best)[0]
        moves = _neighbours(best, _CHEAPER if is_comfortable else _SAFER, step * band_k)
        affordable = (points for points in moves if points in tried or len(tried) < most_runs)
        better = next((points for points in affordable if rank(points) < rank(best)), None)
        if better is None:
            step /= 2
        else:
            best = better
    return tried[best]


def _neighbours(
    points: SetPoints, moves: tuple[tuple[float, float], ...], step_k: float
) -> Iterator[SetPoints]:
    for on_steps, off_steps in moves:
        on_c = round(points.on_c + on_steps * step_k, 2)
        off_c = round(points.off_c + off_steps * step_k, 2)
        if (off_c - on_c) * step_k > 0 and 0 <= min(on_c, off_c) <= max(on_c, off_c) <= 120:
            yield SetPoints(on_c, off_c)
