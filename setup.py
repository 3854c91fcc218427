"""Maps the source folders to packages. Everything else is in pyproject.toml."""

from setuptools import find_packages, setup

FOLDERS = {
    "heatflex_twin": "twin/heatflex_twin",
    "heatflex": "heatflex",
    "heatflex_agents": "agents/heatflex_agents",
    "heatflex_cli": "cli/heatflex_cli",
    "heatflex_dashboards": "dashboards",
    "heatflex_platform_config": "platform_config",
}

setup(
    package_dir=FOLDERS,
    packages=[
        *FOLDERS,
        *(f"{top}.{sub}" for top, folder in FOLDERS.items() for sub in find_packages(folder)),
    ],
    package_data={
        "heatflex.market": ["shipped/*.toml", "products/*.toml"],
        "heatflex_platform_config": ["modbus/*", "bacnet/*"],
        "": ["py.typed", "*.toml", "*.yml", "*.service", "*.j2", "*.css", "*.js"],
    },
)
