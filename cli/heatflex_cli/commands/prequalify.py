"""`heatflex prequalify`."""

from __future__ import annotations

from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.commands.pool import PoolSettings, pool_flags
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, read_flags

if TYPE_CHECKING:
    import pandas as pd

    from heatflex.pool.prequalification import StepTestVerdict
    from heatflex.series import ReadOptions
    from heatflex.site import Site

FAILED = 1
_FIRST_DAY = "2025-01-20"


@grouped(settings=pool_flags, reading=read_flags)
def prequalify(
    settings: PoolSettings,
    reading: ReadOptions,
    out: options.Out,
    sites: Annotated[
        int | None, Option(help="Make this many varied sites, in place of a pool file.")
    ] = None,
    at: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="The earliest local date and time for the test.",
            show_default=f"{_FIRST_DAY}T01:00, or live in 20 min",
        ),
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Test the running pool agent, as its operator.")
    ] = False,
    operator_user: Annotated[str, Option(help="Live: the operator's login.")] = "operator",
    operator_password_file: Annotated[
        Path | None, Option(help="Live: a private file with that login's password.")
    ] = None,
    wait_hours: Annotated[
        float, Option(min=0, max=72, help="Live: how long to wait for the pool's offer.")
    ] = 25.0,
    seed: options.Seed = 0,
    twin: options.TwinFile = None,
    conditions: options.Conditions = None,
    workers: options.Workers = None,
) -> None:
    """Play the product's step test on a pool. Exits with 0 if it passes, and 1 if it fails."""
    from heatflex.market.product import product_of
    from heatflex.pool.prequalification import step_test_of
    from heatflex.report.prequalification import write_step_test

    if (sites is None) != bool(settings.pool.sites):
        raise InputError("Give either a pool file, or --sites N.")
    if live and (sites or twin or conditions):
        raise InputError("--live tests the real plants. Leave out --sites, --twin and --condition.")
    step_test_of(product_of(settings.common))
    earliest = None if at is None else _moment(at, settings.common)
    options.prepare_out(out)
    if live:
        login = {"user": operator_user, "password_file": str(operator_password_file or "")}
        verdict, tracking = _play_live(settings, login, earliest, wait_hours)
    else:
        how = seed, twin, conditions or (), workers
        verdict, tracking = _simulate(settings, reading, sites, earliest, *how)
    write_step_test(verdict, tracking, out)
    _print_verdict(verdict, out)
    if not verdict.passed:
        raise typer.Exit(FAILED)


def _moment(text: str, common: Site) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or common.zone).astimezone(timezone.utc)
    except (ValueError, OverflowError):
        raise InputError(f"--at {text!r} is no time. Write it as YYYY-MM-DDTHH:MM.") from None


def _play_live(
    settings: PoolSettings, login: dict[str, str], earliest: datetime | None, wait_hours: float
) -> tuple[StepTestVerdict, pd.DataFrame]:
    from heatflex.connectors.mqtt import read_password
    from heatflex.market.product import product_of
    from heatflex.pool.prequalification import judge
    from heatflex_agents.roles.step_test import LiveStepTest
    from heatflex_agents.runtime.clock import Clock

    pool, product = settings.pool, product_of(settings.common)
    if not pool.operator.url:
        raise InputError("The pool file has no operator.url. Give the broker's address.")
    if not login["password_file"]:
        raise InputError("--live plays the operator, and needs its --operator-password-file.")
    broker = pool.operator.model_copy(update=login)
    read_password(broker)
    test = LiveStepTest(pool.id, product, broker, Clock(), earliest)
    test.run(3600 * wait_hours)
    tracking = test.tracking(settings.common.zone)
    note = "The power is the sum that the pool agent reported from its members' meters."
    return judge(product, tracking, simulated=False, notes=[note]), tracking


def _simulate(
    settings: PoolSettings,
    reading: ReadOptions,
    sites: int | None,
    earliest: datetime | None,
    seed: int,
    twin: Path | None,
    conditions: tuple[str, ...] | list[str],
    workers: int | None,
) -> tuple[StepTestVerdict, pd.DataFrame]:
    from heatflex.pool.file import require_size
    from heatflex.pool.simulation.inputs import pool_inputs
    from heatflex.pool.simulation.sites import read_sites, varied_pool
    from heatflex.pool.simulation.step_test import WARM_UP, SimulatedStepTest
    from heatflex.simulation.conditions import parse_conditions

    (pool, common, plants), field = settings, parse_conditions(conditions)
    day = f"{earliest.astimezone(common.zone):%Y-%m-%d}" if earliest else _FIRST_DAY
    first = options.parse_start(day)
    days = 2 if earliest and earliest.astimezone(common.zone).hour >= 18 else 1
    inputs, _ = pool_inputs(common, None, first, days, seed, reading)
    if sites is not None:
        require_size(sites, "--sites")
        varied = varied_pool(sites, [], common, first, days, seed, reading, 1.0, plants)
        pool = pool.model_copy(update={"sites": varied.sites, "note": varied.note})
    members = read_sites(pool, common, first, days, twin, seed, reading, plants)
    earliest = max(inputs.day_start() + WARM_UP, earliest or inputs.day_start())
    test = SimulatedStepTest(pool, common, inputs, members, earliest, seed, workers, field)
    with progress(f"Simulating {len(members)} sites") as advance:
        return test.play(advance, [pool.note] if pool.note else [])


def _print_verdict(verdict: StepTestVerdict, out: Path) -> None:
    kind = "simulated" if verdict.simulated else "live"
    outcome = "passes" if verdict.passed else "fails"
    print(f"The {kind} pool {outcome} the step test, with {verdict.reserve_kw:g} kW sold:")
    for text in verdict.failures:
        print(f"  Failed  {text}")
    for check in (check for check in verdict.checks if check.is_met):
        print(f"  Met     {check.name}: {check.figure}, within {check.limits}.")
    said = f"The rule: {verdict.rule}", verdict.unconfirmed, *verdict.notes
    print(*filter(None, said), f"Report: {out / 'report.html'}", sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(prequalify)
