"""The modes of a unit with fixed stages, and the moves between them.

After the modes of a pause, each stage has its own: free; then held for 1, 2, ... intervals after
a stage was added; then, but for the top stage, held likewise after one was dropped.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heatflex.equipment.stages import stage_powers_kw
from heatflex.equipment.switching import locked_intervals, shortest_pause, shortest_run
from heatflex.messages import PlantState
from heatflex.planning.problem import Array
from heatflex.site.plant import HeatPump

MODE, NEXT_MODE, BASE_KW, STARTS = range(4)
"""The columns of a table of stage moves."""
NO_STAGE_MOVES = np.zeros((0, 4))


class Mode(NamedTuple):
    stage: int
    keeps_for: int = 0
    """Intervals before a stage may be dropped."""
    rests_for: int = 0
    """Intervals before one may be added."""


def stage_moves(pump: HeatPump, state: PlantState) -> tuple[Array, int, int]:
    """The table of moves, the number of running modes, and the mode in which the plant is."""
    powers_kw = (0.0, *stage_powers_kw(pump, state.power_map_kw))
    pause, run, top = shortest_pause(pump), shortest_run(pump), len(pump.stages_kw)
    index = {mode: number for number, mode in enumerate(_modes(top, pause, run))}
    rows = []
    for mode in index:
        lowest = mode.stage if mode.keeps_for else 0
        for stage in range(lowest, (mode.stage if mode.rests_for else top) + 1):
            following = Mode(stage, max(0, mode.keeps_for - 1), max(0, mode.rests_for - 1))
            if stage != mode.stage:
                following = (
                    Mode(stage, run - 1) if stage > mode.stage else Mode(stage, 0, pause - 1)
                )
            starts = max(0, stage - mode.stage)
            rows.append((index[mode], index[following], powers_kw[stage], starts))
    return np.array(rows, float), len(index) - pause, index[_mode_of(pump, state, pause, run)]


def _modes(top: int, pause: int, run: int) -> Iterator[Mode]:
    for stage in range(top + 1):
        yield Mode(stage)
        yield from (Mode(stage, left) for left in range(1, run) if stage > 0)
        yield from (Mode(stage, 0, left) for left in range(1, pause) if stage < top)


def _mode_of(pump: HeatPump, state: PlantState, pause: int, run: int) -> Mode:
    top, staging = len(pump.stages_kw), state.staging
    stage, was_added, since_s = int(state.running), state.running, state.since_switch_s
    if staging is not None and staging.stage and state.running:
        stage, since_s = min(staging.stage, top), staging.since_move_s
        was_added = staging.was_added or stage == top
    last_move = state.model_copy(update={"running": was_added, "since_switch_s": since_s})
    left = locked_intervals(pump, last_move)
    return Mode(stage, min(left, run - 1)) if was_added else Mode(stage, 0, min(left, pause - 1))
