import re
from dataclasses import replace

import pytest

from heatflex.accounting.savings import Bills
from heatflex.report.run import write_run_report
from heatflex.simulation.comparisons import with_bills
from heatflex.site import change_site
from tests.browser import opened
from tests.report.runs import made_up_run

TRACES = """() => Object.fromEntries([...document.querySelectorAll('figure')].slice(0, 5).flatMap(
    (figure) => figure.querySelector('.chart').data.map(
        (trace) => [trace.name, {x: trace.x, y: Array.from(trace.y)}])))"""


def text_of(results, path):
    write_run_report(results, path)
    return re.search("<main>.*?</main>", path.read_text(encoding="utf-8"), re.DOTALL)[0]


def test_a_run_over_a_clock_change_is_drawn_as_counted_in_the_sites_time(browser, tmp_path):
    results = made_up_run(196, "2025-10-25", synthetic=True, notes=["The plant is simulated."])
    write_run_report(results, tmp_path / "report.html")

    with opened(browser, tmp_path / "report.html", zone="America/Los_Angeles") as page:
        assert page.locator(".labels span").all_inner_texts() == [
            "Synthetic inputs",
            "Simulated plant",
        ]
        assert page.inner_text(".value") == f"{100 * results.summary.flexible_share:.1f} %"
        assert "The clock changes" in page.inner_text("aside")
        assert page.locator(".js-plotly-plot").count() == 9
        assert page.text_content("#chart-0 .xtick") == "00:00Sat 25 Oct"
        traces = page.evaluate(TRACES)

    for name, column in {
        "Demand": "demand_kw",
        "Midnight forecast": "day_ahead_kw",
        "15-minute forecast": "forecast_kw",
        "Offered": "offered_kw",
        "Delivered": "delivered_kw",
        "Mean": "tank_c",
        "Top": "tank_1_c",
        "Bottom": "tank_6_c",
    }.items():
        expected = results.intervals[column].tolist()
        assert traces[name]["y"][:196] == pytest.approx(expected, abs=1e-4, nan_ok=True)
    stamps = traces["Demand"]["x"]
    assert stamps == sorted(set(stamps))
    assert (stamps[0][:16], stamps[-1][:16]) == ("2025-10-25 00:00", "2025-10-27 00:00")


def test_a_month_opens_on_daily_figures_and_a_week_of_it_shows_quarter_hours(browser, tmp_path):
    results = made_up_run(30 * 96)
    write_run_report(results, tmp_path / "report.html")
    days = results.intervals.resample("D")
    with opened(browser, tmp_path / "report.html") as page:
        assert page.is_visible("text=Daily means")
        traces = page.evaluate(TRACES)
        assert traces["Demand"]["y"][:-1] == pytest.approx(days["demand_kw"].mean().tolist())
        assert max(traces["Daily range of the mean"]["y"]) == pytest.approx(36, abs=0.01)
        page.click("button:text('Week')")
        assert not page.is_visible("text=Daily means")
        week_kw = results.intervals["demand_kw"].tolist()[: 7 * 96]
        assert page.evaluate(TRACES)["Demand"]["y"][: 7 * 96] == pytest.approx(week_kw)


def test_one_quarter_hour_fits_a_phone(browser, tmp_path):
    write_run_report(made_up_run(1), tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html", width=360, has_touch=True) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert "00:00 to 00:15" in page.inner_text(".subtitle")
        assert page.locator("#chart-2 .point").count() == 7


def test_a_run_without_reserves_claims_neither_delivery_nor_a_score(tmp_path):
    text = text_of(made_up_run(100, reserve_kw=0), tmp_path / "report.html")
    for words in ("none was offered", "no hour was scored", "nothing to track"):
        assert words in text
    assert "nan" not in text
    assert "ynthetic" not in text


def test_four_bills_stand_side_by_side_with_their_comfort_and_starts(tmp_path):
    results, idle = made_up_run(8), made_up_run(8, reserve_kw=0).summary.outcome()
    plain = text_of(results, tmp_path / "report.html")
    assert "thermostat" not in plain.lower()
    assert "<h3>Prices" not in plain

    ours = results.summary.outcome()
    best = idle.model_copy(update={"on_c": 29.0, "off_c": 32.5})
    owners = best.model_copy(update={"unserved_share": 0.1234, "total": 9, "starts_per_day": -3})
    without = idle.model_copy(update={"total": ours.total - 0.25})
    bills = Bills(
        owners_thermostat=owners, best_thermostat=best, without_reserves=without, heatflex=ours
    )
    results = with_bills(results, bills)
    results.intervals["electricity_per_mwh"] += results.intervals["demand_kw"]
    text = text_of(results, tmp_path / "report.html").replace("&#39;", "'")
    for words in (
        *(">Owner's thermostat<", ">Best thermostat<", ">Without reserves<", ">heatflex<"),
        *(f"{9 - ours.total:.2f} <small>EUR", ">12.34<", "29.0 and 32.5", "3.0 extra starts a day"),
        *("Reserves do not pay at these prices", "is an assumption", "<h3>Prices"),
    ):
        assert words in text


def test_a_product_that_pays_by_delivery_shows_no_score_but_its_fine(tmp_path):
    results = made_up_run(100)
    assert "0.75 qualifies" in text_of(results, tmp_path / "report.html")
    summary = results.summary.model_copy(update={"product_score": None})
    site = change_site(results.site, {"market.product": "fcr"})
    text = text_of(replace(results, site=site, summary=summary), tmp_path / "report.html")
    assert "qualif" not in text and "Performance score" not in text
    assert "is fined 100 % of that pay" in text


def test_warnings_are_listed_with_their_counts(tmp_path):
    results = made_up_run(4)
    results.summary.warnings.update({"A solve failed.": 3, "a<b.csv has gaps.": 1})
    text = text_of(results, tmp_path / "report.html")
    assert "<li>A solve failed. (3 times)</li><li>a&lt;b.csv has gaps.</li>" in text


def test_the_same_run_gives_the_same_bytes(tmp_path):
    for name in "ab":
        write_run_report(made_up_run(12), tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
