"""What a version of heatflex offers and stores. As a script, it prints that as JSON."""

import inspect
import json
import pkgutil
from importlib import import_module

import typer

import heatflex
from heatflex.site import change_site
from heatflex.site.model import new_site
from heatflex.twin import Twin
from heatflex_cli.main import build_app
from heatflex_twin.physics.plant import Plant

KEYS = {
    "heat_pump.source": "air",
    "heat_pump.min_kw": 20,
    "heat_pump.max_kw": 45,
    "tank.volume_l": 8000,
    "hot_water.volume_l": 500,
    "hot_water.kwh_per_day": 40,
    "heating_curve.outdoor_c": [-10, 15],
    "heating_curve.supply_c": [36, 26],
}


def offered_names():
    """Each with the arguments that it takes, and whether they have to be given."""
    names = {}
    modules = [
        "heatflex",
        *(own.name for own in pkgutil.iter_modules(heatflex.__path__, "heatflex.")),
    ]
    for module in map(import_module, modules):
        for name in getattr(module, "__all__", ()):
            offered = getattr(module, name)
            members = vars(offered).items() if inspect.isclass(offered) else ()
            methods = {
                f"{name}.{n}": own for n, own in members if inspect.isfunction(own) and n[0] != "_"
            }
            for path, own in ({name: offered} | methods).items():
                names[f"{module.__name__}:{path}"] = _arguments(own)
    return names


def _arguments(offered):
    try:
        taken = inspect.signature(offered).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[own.name, own.kind is not own.KEYWORD_ONLY, own.default is own.empty] for own in taken]


def flags(command=None, name=""):
    command = command or typer.main.get_command(build_app())
    found = {name: [flag for own in command.params for flag in (*own.opts, *own.secondary_opts)]}
    for word, below in getattr(command, "commands", {}).items():
        found |= flags(below, f"{name} {word}")
    return found


def learnt_twin(site):
    plant, twin = Plant(site.nameplate(), 1.7e9), Twin(site)
    for _ in range(200):
        plant.step(site.heat_pump.max_speed_pct, 60.0, 8.0, 10.0)
        twin.observe(plant.read())
    return twin


if __name__ == "__main__":
    site = change_site(new_site(), KEYS)
    stored = {"site": site.model_dump(mode="json"), "twin": learnt_twin(site).snapshot()}
    print(
        json.dumps(
            {"file": heatflex.__file__, "names": offered_names(), "flags": flags(), **stored}
        )
    )
