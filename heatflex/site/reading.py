"""How the site's files are read, where they do not say it themselves."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import ConfigDict, Field

from heatflex.site.section import Section


class FileReading(Section):
    """The reading flags of one file, as keys."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    columns: dict[str, str] = Field({}, description="Quantity to NAME or NAME:UNIT.")
    where: dict[str, str | tuple[str, ...]] = Field({}, description="Column to the rows' value.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="Of 01/02/03.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    stamps: Literal["start", "end"] | None = Field(None, description="What a stamp marks.")
    file_timezone: str | None = Field(None, description="Zone of stamps without an offset.")
    encoding: str | None = Field(None, description="Code page of a text file.")
    sheet: str | None = Field(None, description="Sheet of a workbook.")
    missing: tuple[float, ...] = Field((), description="Numbers that stand for a dead sensor.")
    hold_hours: float | None = Field(None, gt=0, description="How long a value holds.")
    frozen_hours: float | None = Field(None, ge=0, description="When a value counts as frozen.")
    elapsed_from: str | None = Field(None, description="When elapsed time began.")
    sensors_from: Literal["top", "bottom"] | None = Field(None, description="Where sensor 1 is.")
    sensor_heights: tuple[float, ...] = Field((), description="As shares of the water's height.")
    full_speed_hz: float | None = Field(None, gt=0, description="Compressor frequency at 100 %.")


def _for(what: str) -> Any:
    return Field(None, description=f"For {what}.")


class ReadingByFile(Section):
    """Reading options for each kind of file, as in prices = { file_timezone = "UTC" }."""

    demand: FileReading | None = _for("the heat demand")
    signal: FileReading | None = _for("the regulation signal or grid frequency")
    prices: FileReading | None = _for("the electricity prices")
    reserve_prices: FileReading | None = _for("the reserve's pay")
    reserve_down_prices: FileReading | None = _for("the pay for consuming more")
    weather: FileReading | None = _for("forecast.weather_file")
    hot_water: FileReading | None = _for("the hot-water draws")
    log: FileReading | None = _for("the plant log")
