"""The site file: one TOML file that configures everything."""

from heatflex.site.file import change_site, load_site
from heatflex.site.model import Site

__all__ = ["Site", "change_site", "load_site"]
