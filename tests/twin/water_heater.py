"""Synthetic hot-water plants: short large draws, a sharp front, standby power and an element.

They share no code with the twin. Water moves through the tank as a plug, and the sensors sit only
roughly where they should.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.site import Site

NODES = 72
MAINS_C, ROOM_C = 12.0, 20.0


class Made(NamedTuple):
    site: Site
    log: pd.DataFrame
    """A row a minute, with both heat meters, `speed_pct` and the element's `backup_kw`."""
    cop: float
    """The compressor's true mean."""


def water_heater(seed=0, days=1, element=False, single_pass=False, sensors=6):
    """A household's, with a coil round its lower half; or a block's, which charges from the top."""
    random = np.random.default_rng([seed, 7])
    size = 15 if single_pass else 1
    volume_l, rated_kw = size * random.uniform(170, 300), size * random.uniform(0.3, 0.45)
    rated_cop, standby_kw = random.uniform(2.8, 4.8), rated_kw * (0.13 if single_pass else 0.01)
    loss_w_per_k = random.uniform(1.5, 2.5) * size ** (2 / 3)
    node_kwh_per_k = volume_l * 4.183 / 3600 / NODES
    heights = (np.arange(sensors) + 0.5 + random.uniform(-0.25, 0.25, sensors)) / sensors
    places = (heights * NODES).astype(int)
    nodes_c, running, heating, rows = np.full(NODES, 52.0), False, False, []
    for drawn in _draws(random, days, 2.4 if element else 1.1) * NODES:
        running = nodes_c[NODES * 3 // 4] < (50 if running else 40)
        heating = element and nodes_c[NODES // 4] < (50 if heating else 42)
        inlet_c = nodes_c[-1] if single_pass else nodes_c[NODES // 2 :].mean()
        compressor_kw = running * rated_kw * (1 + 0.008 * (inlet_c - 35))
        heat_kw = compressor_kw * rated_cop * (1 - 0.016 * (inlet_c - 30))
        element_kw = heating * 4.5 * size
        after_c = _pushed(nodes_c, drawn, MAINS_C)
        demand_kw = (nodes_c.sum() - after_c.sum()) * node_kwh_per_k * 60
        nodes_c, gain_k = after_c, heat_kw / 60 / node_kwh_per_k
        if single_pass:
            nodes_c = _pushed(nodes_c[::-1], gain_k / (60 - nodes_c[-1]), 60.0)[::-1]
        else:
            nodes_c[NODES // 2 :] += gain_k / (NODES // 2)
        nodes_c[: NODES // 3] += element_kw / 60 / node_kwh_per_k / (NODES // 3)
        nodes_c -= loss_w_per_k / 1000 / NODES * (nodes_c - ROOM_C) / 60 / node_kwh_per_k
        nodes_c = -np.sort(-nodes_c)
        electric_kw = (compressor_kw or standby_kw) + element_kw
        meters = [electric_kw, demand_kw, heat_kw, 35.0 * running, element_kw, compressor_kw]
        rows.append([*meters, *nodes_c[places]])

    tank = [f"tank_{number}_c" for number in range(1, sensors + 1)]
    names = ["electric_kw", "demand_kw", "heat_kw", "speed_pct", "backup_kw", "compressor_kw"]
    index = pd.date_range("2025-01-06", periods=len(rows), freq="min", tz="UTC", name="timestamp")
    log = pd.DataFrame(rows, index, names + tank)
    cop = log["heat_kw"].sum() / log.pop("compressor_kw").sum()
    log[["demand_kw", "heat_kw"]] *= random.normal(1, 0.02, (len(log), 2))
    log["electric_kw"] = (log["electric_kw"] / size * random.normal(1, 0.01, len(log))).round(
        3
    ) * size
    log[tank] = (log[tank] + random.normal(0, 0.15, sensors)).round(1)
    low_kw, high_kw = 0.8 * rated_kw, 1.15 * rated_kw
    site = Site(
        tank={"volume_l": volume_l, "min_c": 38, "max_c": 55, "sensors": sensors}
        | {"loss_w_per_k": 2 * size ** (2 / 3), "room_c": ROOM_C},
        heat_pump={"cop": 3.5, "cutout_c": 80, "min_kw": low_kw, "max_kw": high_kw}
        | {"min_speed_kw": low_kw, "max_speed_kw": high_kw},
    )
    return Made(site, log, cop)


def _draws(random, days, tanks_a_day):
    """The share of the tank that is drawn in each minute: a few baths, and many short taps."""
    shares = np.zeros((days, 1440))
    for day in shares:
        minutes = np.append(random.integers(6, 12, 3), random.integers(1, 3, 10))
        starts = np.append(
            random.integers(0, 120, 3) + np.array([30, 570, 1020]), random.integers(0, 1400, 10)
        )
        for start, length in zip(starts, minutes, strict=True):
            day[start : start + length] += tanks_a_day / minutes.sum()
    return shares.ravel()


def _pushed(nodes_c, nodes, inlet_c):
    """After so many nodes' worth of water has come in at the far end."""
    places = np.arange(NODES + 1)
    return np.interp(places[:-1] + nodes, places, np.append(nodes_c, inlet_c))
