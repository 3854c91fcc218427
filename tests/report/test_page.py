import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

from heatflex.report.charts import clock, limit, line, time_chart
from heatflex.report.page import Cell, Page, period
from tests.browser import opened

MARKUP = '</script><img src=x onerror=alert(1)><a href="x">a</a> &amp; <b>b</b>'
DRAWN = "document.getElementById('chart-{}')"


def test_a_users_text_stays_text_in_the_page_and_in_its_figures(browser, tmp_path):
    page = Page(MARKUP, MARKUP, [MARKUP])
    page.verdict(MARKUP, [MARKUP], "bad")
    page.headline(MARKUP, MARKUP, MARKUP, MARKUP)
    page.warnings([MARKUP])
    page.table([MARKUP], [[Cell(MARKUP)], [Cell("link", anchor=MARKUP)]], MARKUP)
    page.heading(MARKUP, anchor=MARKUP)
    figure = go.Figure(go.Bar(name=MARKUP, x=[MARKUP], y=[1]))
    figure.update_layout(showlegend=True, yaxis_title=MARKUP)
    limit(figure, 1, MARKUP)
    page.chart(figure, MARKUP, MARKUP)
    page.write(tmp_path / "page.html")

    with opened(browser, tmp_path / "page.html") as shown:
        assert shown.locator("main img, main a, main b").all_text_contents() == ["link"]
        shown.click("main a")
        assert shown.text_content(":target") == MARKUP
        for place in ("h1", ".verdict li", "aside li", "td", ".xtick text", ".ytitle"):
            assert shown.text_content(place) == MARKUP
        assert shown.locator(".legendtext").all_text_contents() == [MARKUP, MARKUP]


def test_a_long_line_keeps_its_peak_and_gap_and_shows_every_point_when_zoomed(browser, tmp_path):
    times = pd.date_range("2025-01-01", periods=50_000, freq="min", tz="Asia/Tokyo")
    values = np.sin(np.arange(len(times)) / 500)
    values[31_234], values[40_001] = 9, np.nan
    page = Page("Long")
    for title in ("First", "Second"):
        page.chart(time_chart("kW").add_trace(line("a", clock(times), values)), title, link="both")
    page.write(tmp_path / "page.html")

    with opened(browser, tmp_path / "page.html") as shown:
        first, second = DRAWN.format(0), DRAWN.format(1)
        drawn = shown.evaluate(f"{second}.data[0].y")
        assert len(drawn) < 2100
        assert np.nanmax(drawn) == 9
        assert np.isnan(drawn).sum() == 1

        shown.click("text=2 hours")
        shown.click("[aria-label=Later]")
        stamps = shown.evaluate(f"{second}.data[0].x")
        assert sum("2025-01-01 02" <= stamp < "2025-01-01 04" for stamp in stamps) == 120

        for x, action in ((400, shown.mouse.down), (700, shown.mouse.up)):
            shown.mouse.move(x, shown.locator("#chart-0").bounding_box()["y"] + 100, steps=3)
            action()
        shown.wait_for_function(f"{second}.layout.xaxis.range[0] > '2025-01-01 02:20'")
        ranges = [shown.evaluate(f"{chart}.layout.xaxis.range") for chart in (first, second)]
        assert ranges[0] == ranges[1]

        shown.locator("#chart-0 .nsewdrag").dblclick(force=True, delay=30)
        shown.wait_for_function(f"{second}.layout.xaxis.range[1] > '2025-02'")


def test_the_browser_helper_notices_a_request_to_the_network(browser, tmp_path):
    (tmp_path / "page.html").write_text('<img src="missing.png">')
    with pytest.raises(AssertionError, match="request"), opened(browser, tmp_path / "page.html"):
        pass


@pytest.mark.parametrize(
    ("day", "zone"),
    [
        ("2025-10-26", "Europe/Zurich"),
        ("2025-03-30", "Europe/Zurich"),
        ("2025-10-26", "Europe/Dublin"),
        ("2025-04-06", "Australia/Lord_Howe"),
    ],
)
def test_the_time_axis_never_runs_backwards_and_reads_as_the_local_clock(day, zone):
    times = pd.date_range(day, periods=12 * 60, freq="min", tz=zone)
    positions, wall = clock(times), times.tz_localize(None)
    assert (np.diff(positions) > np.timedelta64(0)).all()
    once = ~wall.duplicated(keep=False)
    assert (positions[once] == wall[once]).all()


@pytest.mark.parametrize(
    ("start", "end", "text"),
    [
        ("2011-02-01", "2011-02-02", "1 Feb 2011"),
        ("2011-02-01", "2011-02-11", "1 Feb 2011 to 10 Feb 2011"),
        ("2011-02-01", "2011-02-01 00:15", "1 Feb 2011, 00:00 to 00:15"),
        ("2011-02-01 23:00", "2011-02-02 01:00", "1 Feb 2011, 23:00 to 2 Feb 2011, 01:00"),
    ],
)
def test_a_period_names_hours_only_where_they_matter(start, end, text):
    moments = (pd.Timestamp(moment, tz="Europe/Oslo") for moment in (start, end))
    assert period(*moments) == f"{text} (Europe/Oslo)"
