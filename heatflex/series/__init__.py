"""Time series from files as people save them."""

from heatflex.series.kinds import read_demand, read_plant_log, read_prices, read_weather
from heatflex.series.options import ReadOptions
from heatflex.series.quantities import Quantity
from heatflex.series.reader import Reading, read_series
from heatflex.series.signal import read_frequency, read_signal
from heatflex.series.times.grid import resample

__all__ = [
    "Quantity",
    "ReadOptions",
    "Reading",
    "read_demand",
    "read_frequency",
    "read_plant_log",
    "read_prices",
    "read_series",
    "read_signal",
    "read_weather",
    "resample",
]
