"""A product's test for prequalification: the keys `step_test` of its file."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, model_validator

from heatflex.intervals import SIGNAL_STEP_S
from heatflex.site.section import Section

_LONGEST_TEST_S = 4 * 3600

Seconds = Annotated[int, Field(gt=0, multiple_of=SIGNAL_STEP_S)]
Positive = Annotated[float, Field(gt=0)]


class StepTest(Section):
    rule: str = Field(min_length=1, max_length=500)
    """Whose test it follows. With `unconfirmed`, it stands in the verdict."""
    unconfirmed: str = Field("", max_length=1000)
    steps: tuple[tuple[Seconds, float], ...] = Field(min_length=2, max_length=200)
    """How long each lasts, and the operator's signal or the frequency in Hz."""
    reached: tuple[tuple[Positive, Positive], ...] = Field((), max_length=20)
    """So many seconds into a step to the full reserve, this share of the change has to be made."""
    held: tuple[Positive, Positive] | None = None
    """From the last of those times on, each minute's mean has to lie between these shares."""
    least_score: float | None = Field(None, gt=0, le=1)

    @model_validator(mode="after")
    def _can_be_played_and_failed(self) -> StepTest:
        if not (self.reached or self.held or self.least_score):
            raise ValueError("give reached, held or least_score, or no pool could fail it")
        if self.held and self.held[0] >= self.held[1]:
            raise ValueError("held takes the lowest share first, and then the highest")
        if self.duration_s > _LONGEST_TEST_S:
            raise ValueError(f"its steps last {self.duration_s} s, and {_LONGEST_TEST_S} is most")
        return self

    @property
    def duration_s(self) -> int:
        return sum(seconds for seconds, _ in self.steps)
