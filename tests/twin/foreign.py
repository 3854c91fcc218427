"""A plant that shares no code and few assumptions with the twin, under a thermostat."""

from __future__ import annotations

import numpy as np
import pandas as pd

STEP_S = 30
NODES = 30


def foreign_log(
    days=4, minutes=5, means=True, volume_l=2200, rated_kw=10.0, sensors=4, air=False, seed=0
):
    """Its log, with every optional column. Flows are fixed, heat conducts, sensors round."""
    random = np.random.default_rng(seed)
    hours = np.arange(days * 86400 // STEP_S) * STEP_S / 3600
    outdoor_c = 4 - 4 * np.cos(2 * np.pi * hours / 24) + 3 * np.sin(2 * np.pi * hours / 77)
    source_c = outdoor_c if air else 6 + np.sin(2 * np.pi * hours / 100)
    gusts = np.repeat(random.normal(1, 0.12, len(hours) // 40 + 1), 40)[: len(hours)]
    demand_kw = rated_kw * 0.11 * (18 - outdoor_c) * gusts
    node_kj_per_k, flow_kw_per_k = volume_l * 4.18 / NODES, rated_kw * 0.5
    parts = int(np.ceil(1.2 * flow_kw_per_k * STEP_S / node_kj_per_k))
    places = ((np.arange(sensors) + 0.5) / sensors * NODES).astype(int)
    nodes_c, on, speed, rows = np.full(NODES, 33.0), False, 35.0, []
    for source, drawn_kw in zip(source_c, demand_kw, strict=True):
        mean_c = nodes_c.mean()
        if mean_c > 36.5 if on else mean_c < 30:
            on, speed = not on, random.uniform(28, 48)
        electric_kw = on * rated_kw * (0.5 + speed / 65)
        lift_k = nodes_c[-1] + 7 - source
        heat_kw = electric_kw * (6.81 - 0.121 * lift_k + 0.00063 * lift_k**2) * 0.85
        rows.append([electric_kw, drawn_kw, heat_kw, on * speed, *nodes_c[places]])
        for _ in range(parts):
            gain_kw = _gains_kw(nodes_c, on * flow_kw_per_k, heat_kw, drawn_kw, volume_l)
            nodes_c = -np.sort(-(nodes_c + gain_kw * STEP_S / parts / node_kj_per_k))

    tank = [f"tank_{number}_c" for number in range(1, sensors + 1)]
    index = pd.Timestamp("2025-01-06", tz="UTC") + pd.to_timedelta(hours * 3600, "s").round("s")
    log = pd.DataFrame(rows, index, ["electric_kw", "demand_kw", "heat_kw", "speed_pct", *tank])
    true_cop = log["heat_kw"].sum() / log["electric_kw"].sum()
    log = log.assign(source_c=source_c, outdoor_c=outdoor_c).rename_axis("timestamp")
    log[["electric_kw", "demand_kw", "heat_kw"]] *= random.normal(1, 0.02, (len(log), 3))
    log[tank] += random.normal(0, 0.05, (len(log), sensors))
    steps = log.resample(f"{minutes}min")
    log = (steps.mean() if means else steps.first()).round(dict.fromkeys(tank, 1))
    return log, true_cop


def _gains_kw(nodes_c, pump_kw_per_k, heat_kw, drawn_kw, volume_l):
    building_kw_per_k = drawn_kw / 8
    gains_kw = -0.012 * (volume_l / 2200) ** (2 / 3) / NODES * (nodes_c - 16)
    gains_kw[0] += pump_kw_per_k * (nodes_c[-1] - nodes_c[0]) + heat_kw
    gains_kw[-1] += building_kw_per_k * (nodes_c[0] - nodes_c[-1]) - drawn_kw
    down_kw_per_k, steps_k = pump_kw_per_k - building_kw_per_k, nodes_c[:-1] - nodes_c[1:]
    gains_kw[1:] += (max(down_kw_per_k, 0) + 0.05) * steps_k
    gains_kw[:-1] -= (max(-down_kw_per_k, 0) + 0.05) * steps_k
    return gains_kw
