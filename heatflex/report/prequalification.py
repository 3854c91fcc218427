"""The files of a step test: its trace, its verdict, and a page of both."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from heatflex.accounting.trace import TRACKING
from heatflex.intervals import SAMPLE_S
from heatflex.pool.prequalification import StepTestVerdict
from heatflex.report.charts import BLUE, INK, ORANGE, clock, line, time_chart
from heatflex.report.page import Cell, Page, period
from heatflex.storage import write_atomically


def write_step_test(verdict: StepTestVerdict, tracking: pd.DataFrame, out: Path) -> None:
    trace = tracking[list(TRACKING)].round(4).rename(index=pd.Timestamp.isoformat)
    write_atomically(out / "tracking.csv", trace.to_csv(index_label="timestamp"))
    write_atomically(out / "prequalification.json", verdict.model_dump_json(indent=2) + "\n")
    end = tracking.index[-1] + pd.Timedelta(seconds=SAMPLE_S)
    subtitle = f"{verdict.reserve_kw:g} kW of {verdict.product}, {period(tracking.index[0], end)}"
    page = Page("Step test", subtitle, ["Simulated plants"] if verdict.simulated else [])
    if verdict.passed:
        page.verdict("Passed", [verdict.rule], "good")
    else:
        page.verdict("Failed", verdict.failures, "bad")
    x, answer_kw = clock(tracking.index), tracking["electric_kw"] - tracking["base_kw"]
    answer, power = time_chart("kW", 260), time_chart("kW", 200)
    answer.add_trace(
        line("Request", x, tracking["signal"] * tracking["reserve_kw"], INK, shape="hv")
    )
    answer.add_trace(line("Answer", x, answer_kw, BLUE))
    power.add_trace(line("Declared baseline", x, tracking["base_kw"], ORANGE))
    power.add_trace(line("Metered", x, tracking["electric_kw"], BLUE))
    page.chart(answer, "Request and answer", "The answer is the meter less the baseline.", "test")
    page.chart(power, "Power of all members", link="test")
    rows: list[list[str | Cell]] = [
        [check.name, Cell(check.figure, "good" if check.is_met else "bad"), check.limits]
        for check in verdict.checks
    ]
    page.table(("Check", "Measured", "Needed"), rows, "Shares are fractions of the request.")
    page.notes(filter(None, [f"The rule: {verdict.rule}", verdict.unconfirmed, *verdict.notes]))
    page.write(out / "report.html")
