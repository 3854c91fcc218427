"""Recording a run on the twin: it has an end, and must not overwrite a real site."""

from __future__ import annotations

import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL
from heatflex.market.calendar import due_windows
from heatflex.market.tariff import Tariff
from heatflex.site import Site
from heatflex.site.telemetry import Telemetry
from heatflex.telemetry.database import Database, NoDatabaseError
from heatflex.telemetry.queries import in_slices, of_site
from heatflex.telemetry.recorder import AHEAD, Recorder
from heatflex.telemetry.spool import Spool
from heatflex.telemetry.uploader import Uploader

log = logging.getLogger(__name__)

UNSENT_NAME = "unsent.lp"
PATIENCE_S = 20.0


def require_free(site: Site, start: datetime, end: datetime) -> None:
    """Refuse a database in which a twin would overwrite a real plant, or which cannot tell."""
    # Forecasts, plans and offers reach past the run's end.
    last = end - INTERVAL
    until = max(last + AHEAD * INTERVAL, due_windows(site, last)[-1].end)
    query = of_site('count("simulated")', "quarter_hour", 'AND "simulated" = 0')
    require_only_simulated(site.telemetry, query, "site", site.id, start, until)


def require_only_simulated(
    settings: Telemetry, query: str, kind: str, name: str, start: datetime, end: datetime
) -> None:
    """`query` finds the real points of the site or pool `name`."""
    database = Database(settings)
    version = database.version()
    try:
        is_taken = next(in_slices(database, query, start, end, name), None) is not None
    except InputError as error:
        # InfluxDB 1 and 3 make the database at the first write. 2 never does, and also hides
        # one that the token may write and not read.
        if not (isinstance(error, NoDatabaseError) and version[:1] in ((1,), (3,))):
            raise InputError(
                f"{error} Without that answer, the run might overwrite a real {kind} {name}."
            ) from None
        is_taken = False
    if is_taken:
        raise InputError(
            f"{settings.url}: holds measurements of the real {kind} {name} in that time or "
            "just after it, which this run would overwrite. Give it another id or "
            "telemetry.database."
        )
    if problem := database.version_problem():
        log.warning(problem)


@contextmanager
def recording(
    site: Site, out: Path, tariff: Tariff | None = None, spool_file: Path | None = None
) -> Iterator[Recorder]:
    with spooling(site.telemetry, out, spool_file) as spool:
        yield Recorder(site, spool, simulated=True, tariff=tariff)


@contextmanager
def spooling(settings: Telemetry, out: Path, spool_file: Path | None = None) -> Iterator[Spool]:
    """A spool for a run that ends. What the database has not taken by then is left in `out`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Spool(spool_file or Path(folder, "spool"), settings.spool_mb)) as spool,
    ):
        uploader = Uploader(spool, Database(settings), pause_s=0.5)
        uploader.start()
        try:
            yield spool
            spool.commit()
            uploader.flush(PATIENCE_S)
        finally:
            uploader.stop()
        for loss in uploader.losses().values():
            log.warning(loss)
        if left := spool.take(sys.maxsize):
            path = out / UNSENT_NAME
            path.write_text("".join(f"{point.line}\n" for point in left), encoding="utf-8")
            log.warning(
                f"{len(left)} points did not reach InfluxDB. {uploader.outage} They are in {path}, "
                "for `influx write --precision ms`."
            )
