"""Playing a run for a command, and saying how it went."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from heatflex.wording import worded
from heatflex_cli.console import progress
from heatflex_cli.options import prepare_out

if TYPE_CHECKING:
    from heatflex.accounting.results import Results
    from heatflex.accounting.savings import Bills, Savings
    from heatflex.simulation.inputs import Inputs
    from heatflex.simulation.loop import Listener
    from heatflex.simulation.plants.choice import PlantChoice
    from heatflex.site import Site


def play_and_write(
    site: Site,
    inputs: Inputs,
    days: int,
    plant: PlantChoice,
    seed: int,
    out: Path,
    listener: Listener | None = None,
    compare: bool = True,
) -> Results:
    from heatflex.report.result_files import write_results
    from heatflex.simulation.comparisons import Comparison, comparing
    from heatflex.simulation.loop import Simulation

    end = inputs.day_start(days)
    simulation = Simulation(site, inputs, plant, seed, listener=listener)
    prepare_out(out)
    compare = compare and site.planner.policy != "thermostat"
    others = comparing(Comparison(site, inputs, end, plant, seed)) if compare else nullcontext()
    with others as compared:
        with progress("Simulating") as advance:
            results = simulation.run(end, advance)
        if compared:
            with progress("Comparing"):
                results = compared(results)
    write_results(results, out)
    print_summary(results, out)
    return results


def print_summary(results: Results, out: Path) -> None:
    from heatflex.report.backup_and_limit import backup_and_limit_figures

    summary = results.summary
    inputs = "synthetic inputs" if summary.synthetic else "your inputs"
    if summary.has_stand_in_signal:
        inputs = "your demand and a synthetic signal"
    delivered = f"{summary.delivered_share:.1%} of {summary.offered_kwh:.1f} kW·h offered"
    figures = {
        "Flexible share": f"{summary.flexible_share:.1%}",
        "Delivered": delivered if summary.offered_kwh else "none was offered",
        "Score": _score(results),
        "Band violation": f"{summary.band_violation_kh_per_day:.3f} K·h a day",
        "Supply too cold": f"{summary.supply_shortfall_kh_per_day:.3f} K·h a day",
        "Unserved heat": f"{summary.unserved_share:.2%}",
        "Starts": f"{summary.starts_per_day:.1f} a day",
        "Electricity": f"{summary.electric_kwh:.0f} kWh",
    }
    figures |= backup_and_limit_figures(results)
    if summary.lowest_hot_water_c is not None:
        figures["Hot water"] = f"{summary.lowest_hot_water_c:.1f} °C at its coldest"
    if summary.room_violation_kh_per_day is not None:
        figures["Rooms"] = (
            f"{summary.room_violation_kh_per_day:.3f} K·h a day outside their band, and "
            f"{summary.room_mean_deviation_k:+.2f} K from their set point on average"
        )
    # What a cold building saves is no saving.
    if summary.bills and summary.savings and not summary.cold_building:
        figures |= _money(summary.bills, summary.savings)
    figures["Report"] = str(out / "report.html")
    for failure in summary.failures:
        print(failure)
    print(f"Policy {summary.policy} on the simulated plant, with {inputs}:")
    for name, figure in figures.items():
        print(f"  {worded(name, summary.duty):<17}{figure}")
    if summary.bills and not summary.cold_building:
        from heatflex.accounting.savings import remarks

        for remark in remarks(summary.bills):
            print(remark)


def _money(bills: Bills, savings: Savings) -> dict[str, str]:
    from heatflex.report.run_money import BILL_NAMES, against

    currency = bills.heatflex.currency
    totals = ", ".join(f"{BILL_NAMES[name].lower()} {own.total:.2f}" for name, own in bills if own)
    return {
        f"Bills, {currency}": totals,
        "Saving": f"{savings.total:.2f} {currency} {against(savings)}",
        "Extra starts": f"{savings.extra_starts_per_day:+.1f} a day",
    }


def _score(results: Results) -> str:
    from heatflex.market.product import product_of

    product, score = product_of(results.site), results.summary.product_score
    if not product.is_scored:
        return f"none: {product.name} pays by delivery"
    return "none: no reserve was awarded" if score is None else f"{score:.2f} ({product.scoring})"
