"""Seeded random fault sequences on the twin: is any building left cold?

python -m benchmarks.fault_campaign [SEQUENCES]

Each sequence is played without plant faults and with them, under heatflex and under the thermostat
alone, and once more with a building whose rooms get offsets. One in 40 is played on each
other kind of plant. There is no bus and no socket. The plans are the planner's fallback, which
needs no solver.
"""

from __future__ import annotations

import sys
from collections import Counter

import pandas as pd

from benchmarks.fault_plants import PLANTS, plant_site
from benchmarks.fault_sequence import CALM_S, LONGEST_CALM_S, Sequence
from benchmarks.fault_world import BUILDING_SITE, SITE, STEP_S
from benchmarks.measuring import timed, verdict
from heatflex.safety.room_guard import ROOM_MARGIN_K
from heatflex.site import Site

COLD_SHARE = 0.05
"""A building is cold if it lacks this much of its demand in any quarter-hour."""
FREEZING_C = 0.5


def campaign(
    seeds: range, plant_faults: bool = False, has_heatflex: bool = True, site: Site = SITE
) -> pd.DataFrame:
    outcomes = [
        Sequence(seed, None, plant_faults, has_heatflex, site=site).play() for seed in seeds
    ]
    return pd.DataFrame(outcomes, index=seeds)


def building_campaign(seeds: range) -> pd.DataFrame:
    return pd.DataFrame([Sequence(seed, has_building=True).play() for seed in seeds], index=seeds)


def building_failures(played: pd.DataFrame) -> dict[str, list[int]]:
    building = BUILDING_SITE.building
    lowest_c = building.set_point_c - building.band_k - ROOM_MARGIN_K
    missed = {
        "the offset keeps its band": played["largest_offset_k"] > building.band_k,
        "the offset is dropped a step after a fault": played["stray_offset_s"] > STEP_S,
        "no room is cold": played["coldest_room_c"] < lowest_c,
    }
    return _seeds_of(missed)


def failures(sound: pd.DataFrame, faulty: pd.DataFrame) -> dict[str, list[int]]:
    """By target, the seeds that miss it. No controller can heat with a dead compressor."""
    missed = {
        "no building is cold": sound["unserved_share"] > COLD_SHARE,
        "the minimum times hold": sound["short_spells"] > 0,
        "control resumes by itself within 30 min": sound["calm_s"] > CALM_S,
        "plant faults: the reserve is withdrawn within 60 s": faulty["false_reserve_s"] > 60,
        "plant faults: a trip is handed back within 10 min": faulty["unanswered_s"] > 600,
        "plant faults: a stopped PLC is noticed a step later": faulty["unnoticed_stop_s"] > STEP_S,
        "plant faults: the PLC's reset is never kept from acting": faulty["blocked_resets"] > 0,
        "plant faults: heatflex keeps the minimum times, but for restarts that it cannot see": (
            faulty["own_short_spells"] > faulty["after_unseen_restart"]
        ),
        "plant faults: control resumes within 65 min": faulty["calm_s"] > LONGEST_CALM_S,
    }
    return _seeds_of(missed)


def failures_of_kind(site: Site, sound: pd.DataFrame, faulty: pd.DataFrame) -> dict[str, list[int]]:
    """`failures`, as far as this kind of plant lets heatflex see, and what the kind adds.

    A unit that decides itself may stand until its tank is cold. During a change of duty, no
    building is served.
    """
    if site.heat_pump.decides_itself:
        faulty = faulty.assign(unanswered_s=faulty["cold_unanswered_s"])
    missed = failures(sound, faulty)
    if site.heat_pump.duty == "reversible":
        del missed["no building is cold"]
    both = pd.concat([sound, faulty])
    more = {
        "no water freezes": both["coldest_sensor_c"] <= FREEZING_C,
        "no tank is heated beyond the cut-out": both["warmest_c"] > SITE.heat_pump.cutout_c,
        "a grid limit holds within 60 s": sound["over_limit_s"] > 60,
    }
    return missed | _seeds_of(more)


def play_kinds(seeds: range) -> dict[str, list[int]]:
    """Print each kind's figures. The result has the seeds against each target."""
    figures, missed = {}, {}
    for name in PLANTS:
        site = plant_site(name)
        sound, faulty = (campaign(seeds, plant, site=site) for plant in (False, True))
        figures[name] = {
            "cold": (sound["unserved_share"] > COLD_SHARE).sum(),
            "switches": sound["switches"].sum(),
            "too short": sound["short_spells"].sum(),
            "coldest sensor, °C": min(t["coldest_sensor_c"].min() for t in (sound, faulty)),
            "held, %": 100 * sound["held_share"].mean(),
            "plant faults: too short": faulty["own_short_spells"].sum(),
            "unanswered, s": faulty["unanswered_s"].max(),
            "resets delayed": faulty["blocked_resets"].sum(),
        }
        found = failures_of_kind(site, sound, faulty)
        missed |= {f"{name}: {target}": against for target, against in found.items()}
    print(pd.DataFrame(figures).T.round(1).to_string())
    return missed


def _seeds_of(missed: dict[str, pd.Series]) -> dict[str, list[int]]:
    return {target: seeds.index[seeds].tolist() for target, seeds in missed.items()}


def _figures(table: pd.DataFrame) -> dict[str, float]:
    comfort = {
        "cold buildings": (table["unserved_share"] > COLD_SHARE).sum(),
        "worst quarter-hour, % unserved": 100 * table["unserved_share"].max(),
        "coldest tank, °C": table["coldest_c"].min(),
        "starts and stops": table["switches"].sum(),
        "runs or pauses too short": table["short_spells"].sum(),
        "resets by the PLC": table["resets"].sum(),
    }
    control = {
        "too short under heatflex": table["own_short_spells"].sum(),
        "of these, after an unseen restart": table["after_unseen_restart"].sum(),
        "control not back after 30 min": (table["calm_s"] > CALM_S).sum(),
        "control back at the latest, min": table["calm_s"].max() / 60,
        "time under heatflex, %": 100 * table["held_share"].mean(),
        "longest false reserve, s": table["false_reserve_s"].max(),
        "longest unanswered call, s": table["unanswered_s"].max(),
        "longest unnoticed STOP, s": table["unnoticed_stop_s"].max(),
        "resets kept from acting": table["blocked_resets"].sum(),
    }
    return comfort | control if table["held_share"].any() else comfort


def main(count: int = 1000) -> int:
    seeds = range(count)
    (faulty, faulty_alone, sound, sound_alone), cpu_s = timed(
        lambda: [campaign(seeds, plant, ours) for plant in (True, False) for ours in (True, False)]
    )
    kinds = Counter(f.kind for seed in seeds for f in Sequence(seed, plant_faults=True).faults)
    print(f"{count} sequences, {cpu_s:.0f} CPU s, {kinds.total()} faults: {dict(kinds)}")
    tables = {
        ("sound plant", "heatflex"): sound,
        ("sound plant", "thermostat"): sound_alone,
        ("plant faults", "heatflex"): faulty,
        ("plant faults", "thermostat"): faulty_alone,
    }
    figures = pd.DataFrame({name: _figures(table) for name, table in tables.items()})
    print(figures.round(1).to_string(na_rep=""))
    ours, theirs = (table["unserved_share"] > COLD_SHARE for table in (faulty, faulty_alone))
    print(
        f"With plant faults, cold under heatflex only: {(ours & ~theirs).sum()}; "
        f"under the thermostat only: {(theirs & ~ours).sum()}"
    )
    rooms = building_campaign(seeds)
    print(
        f"With a building: largest offset {rooms['largest_offset_k'].max():g} K, longest after a "
        f"fault {rooms['stray_offset_s'].max():g} s, coldest room "
        f"{rooms['coldest_room_c'].min():.2f} °C"
    )
    missed = (
        failures(sound, faulty) | building_failures(rooms) | play_kinds(range(max(1, count // 40)))
    )
    for target in filter(missed.get, missed):
        print(f"Seeds against '{target}': {missed[target]}")
    return verdict({target: not against for target, against in missed.items()})


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
