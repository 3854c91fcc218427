"""The twin of a site: what the controllers believe, and the plant that a simulation plays."""

from heatflex.twin.belief import Twin
from heatflex.twin.file import TwinFile, draw_plants, load_plant, read_twin_file
from heatflex.twin.report import TwinReport

__all__ = ["Twin", "TwinFile", "TwinReport", "draw_plants", "load_plant", "read_twin_file"]
