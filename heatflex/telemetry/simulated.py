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
from heatflex.market.tariff import Tariff
from heatflex.site import Site
from heatflex.telemetry.database import Database, UnavailableError
from heatflex.telemetry.queries import filled_in, of_site
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.spool import Spool
from heatflex.telemetry.uploader import Uploader

log = logging.getLogger(__name__)

UNSENT_NAME = "unsent.lp"
PATIENCE_S = 20.0


def require_free(site: Site, start: datetime, end: datetime) -> None:
    """Refuse a database that does not answer, or in which a twin would overwrite a real plant."""
    database = Database(site.telemetry)
    database.api()
    query = of_site('count("simulated")', "quarter_hour", 'AND "simulated" = 0')
    try:
        real = database.query(filled_in(query, start, end, site.id))
    except InputError as error:
        if isinstance(error, UnavailableError) and error.status in (0, 401, 403):
            raise
        # The database does not exist yet.
        return
    if len(real):
        raise InputError(
            f"{site.telemetry.url}: holds measurements of the real site {site.id} in that time, "
            "which this run would overwrite. Give it another id or telemetry.database."
        )


@contextmanager
def recording(
    site: Site, out: Path, tariff: Tariff | None = None, spool_file: Path | None = None
) -> Iterator[Recorder]:
    """A recorder for a run that ends. What the database has not taken by then is left in `out`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Spool(spool_file or Path(folder, "spool"), site.telemetry.spool_mb)) as spool,
    ):
        uploader = Uploader(spool, Database(site.telemetry), pause_s=0.5)
        uploader.start()
        try:
            yield Recorder(site, spool, simulated=True, tariff=tariff)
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
