"""Heat-demand forecasts: a model trained nightly, corrected by its latest error."""

from heatflex.forecast.forecaster import Forecaster

__all__ = ["Forecaster"]
