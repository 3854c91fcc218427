"""What a run says of a second source and of the grid operator's limits."""

from __future__ import annotations

from heatflex.accounting.results import Results


def backup_and_limit_figures(results: Results) -> dict[str, str]:
    """By label; empty for a run with neither."""
    summary, backup, figures = results.summary, results.site.backup, {}
    if summary.backup_kwh is not None:
        source = "in the electricity" if backup.is_electric else f"{summary.fuel_kwh:,.0f} kWh fuel"
        figures[backup.name.capitalize()] = f"{summary.backup_kwh:,.0f} kWh of heat ({source})"
    if summary.grid_limit_h is not None:
        over = f"{summary.over_grid_limit_kwh:.2f} kWh drawn beyond it"
        figures["Grid limit"] = f"{summary.grid_limit_h:.1f} h in force, {over}"
    return figures
