"""A site's history in InfluxDB. The schema is the interface; see docs/telemetry.md."""

__all__: list[str] = []
