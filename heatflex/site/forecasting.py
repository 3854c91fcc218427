"""Settings of the demand forecast."""

from __future__ import annotations

from pydantic import Field

from heatflex.site.section import Section


class Forecasting(Section):
    """The heat-demand forecast."""

    country: str = Field("", description="ISO code of the country whose holidays count.")
