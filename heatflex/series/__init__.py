"""Time series from files as people save them.

A file passes through four stages, each a package: `files` (rows of text cells), `columns` (which
hold what), `times` (when, and for how long) and `values` (measurements in their own units).
`reader` runs the stages, `kinds` says what each kind of file needs, and `notation` parses one cell.
"""

from heatflex.series.kinds.demand import read_demand, read_weather
from heatflex.series.kinds.plant_log import read_plant_log
from heatflex.series.kinds.prices import read_prices
from heatflex.series.kinds.signal import read_frequency, read_signal
from heatflex.series.options import ReadOptions
from heatflex.series.quantities import Quantity
from heatflex.series.reader import Reading, read_series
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
