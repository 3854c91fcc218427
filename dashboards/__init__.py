"""Grafana's dashboards and alerts as code, and the files made from them."""

__all__: list[str] = []
