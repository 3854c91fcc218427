"""EnergyPlus's input: a stratified tank between the heat pump's loop and the building's."""

from __future__ import annotations

import math
from typing import Any

from heatflex_twin.physics.parameters import PlantParameters

NODES = 12
STEP_S = 60.0
"""The shortest that EnergyPlus has."""
LOOPS = ("source", "use")
"""EnergyPlus's words for the heat pump's side of the tank, and the building's."""
HOTTEST_C = 99.0

INPUTS = [
    ("Schedule:Constant", "Schedule Value", f"{loop} {what}")
    for loop in LOOPS
    for what in ("inlet", "flow")
]
"""For each loop the temperature that enters the tank, and the flow as a share of the largest."""
OUTPUTS = [
    ("Water Heater Source Side Heat Transfer Energy", "tank"),
    ("Water Heater Use Side Heat Transfer Energy", "tank"),
    ("Water Heater Heat Loss Energy", "tank"),
    *((f"Water Heater Final Temperature Node {node + 1}", "tank") for node in range(NODES)),
]
"""Joules gained from each loop and from the room, and the temperatures from the top."""

_HEIGHT_PER_DIAMETER = 2.0
_FILES = ("csv", "mtr", "eso", "eio", "tabular", "audit", "bnd", "mtd", "shd", "end")

Objects = dict[str, dict[str, dict[str, Any]]]


def tank_model(plant: PlantParameters, tank_c: float, most_m3_per_s: float) -> Objects:
    """As epJSON. Its calendar is its own: it has a century, and nothing depends on the date."""
    period = {"begin_year": 2001, "begin_month": 12, "begin_day_of_month": 31}
    period |= {"end_year": 2099, "end_month": 12, "end_day_of_month": 31}
    rules = {"starting_vertex_position": "UpperLeftCorner", "coordinate_system": "World"}
    # A loop never carries more than the value that its schedule has here.
    schedules = {name: 1.0 for *_, name in INPUTS}
    schedules |= {"start": tank_c, "room": plant.room_c, "nothing": 0.0}
    model: Objects = {
        "Building": {"building": {}},
        "GlobalGeometryRules": {"rules": {"vertex_entry_direction": "Counterclockwise", **rules}},
        "Timestep": {"step": {"number_of_timesteps_per_hour": round(3600 / STEP_S)}},
        # The tank's inlets are given, so a second pass around the loops would change nothing.
        "ConvergenceLimits": {"limits": {"minimum_plant_iterations": 1}},
        "RunPeriod": {"period": period},
        "OutputControl:Files": {"files": {f"output_{kind}": "No" for kind in _FILES}},
        "Schedule:Constant": {name: {"hourly_value": value} for name, value in schedules.items()},
        "WaterHeater:Stratified": {"tank": _tank(plant, most_m3_per_s)},
    }
    for loop in LOOPS:
        for kind, objects in _loop(loop, most_m3_per_s).items():
            model.setdefault(kind, {}).update(objects)
    return model


def _tank(plant: PlantParameters, most_m3_per_s: float) -> dict[str, Any]:
    volume_m3 = plant.volume_l / 1000
    diameter_m = (4 * volume_m3 / math.pi / _HEIGHT_PER_DIAMETER) ** (1 / 3)
    height_m = _HEIGHT_PER_DIAMETER * diameter_m
    skin_m2 = math.pi * diameter_m * (height_m + diameter_m / 2)
    top_m, bottom_m = height_m * (1 - 0.5 / NODES), height_m * 0.5 / NODES
    tank = {
        "tank_volume": volume_m3,
        "tank_height": height_m,
        "number_of_nodes": NODES,
        "maximum_temperature_limit": HOTTEST_C,
        "heater_fuel_type": "Electricity",
        "heater_thermal_efficiency": 1.0,
        "ambient_temperature_indicator": "Schedule",
        "ambient_temperature_schedule_name": "room",
        "uniform_skin_loss_coefficient_per_unit_area_to_ambient_temperature": (
            plant.loss_w_per_k / skin_m2
        ),
        "source_side_flow_control_mode": "StorageTank",
        # With fixed inlets, EnergyPlus mixes inverted nodes after it has solved the flows, and
        # loses 5 % of the heat under `fixed-flow`.
        "inlet_mode": "Seeking",
    }
    # The heaters have no power. Their set point is how EnergyPlus takes a first temperature.
    for heater in ("heater_1", "heater_2"):
        tank[f"{heater}_setpoint_temperature_schedule_name"] = "start"
        tank[f"{heater}_capacity"] = tank[f"{heater}_height"] = 0.0
    for loop, inlet_m, outlet_m in (("source", top_m, bottom_m), ("use", bottom_m, top_m)):
        tank[f"{loop}_side_inlet_node_name"] = f"{loop} tempered"
        tank[f"{loop}_side_outlet_node_name"] = f"{loop} supply out"
        tank[f"{loop}_side_inlet_height"], tank[f"{loop}_side_outlet_height"] = inlet_m, outlet_m
        tank[f"{loop}_side_design_flow_rate"] = most_m3_per_s
    return tank


def _loop(loop: str, most_m3_per_s: float) -> Objects:
    """A ring: a pump, what sets the inlet's temperature, the tank, and what sets the flow."""

    def ends(inlet: str, outlet: str, prefix: str = "") -> dict[str, str]:
        nodes = {"inlet": inlet, "outlet": outlet}
        return {f"{prefix}{end}_node_name": f"{loop} {node}" for end, node in nodes.items()}

    def part(kind: str, name: str, inlet: str, outlet: str) -> dict[str, str]:
        named = {"component_object_type": kind, "component_name": name}
        return named | ends(inlet, outlet, "component_")

    branches = {
        f"{loop} supply": [
            part("Pump:VariableSpeed", loop, "supply in", "pumped"),
            part("PlantComponent:TemperatureSource", loop, "pumped", "tempered"),
            part("WaterHeater:Stratified", "tank", "tempered", "supply out"),
        ],
        f"{loop} demand": [part("LoadProfile:Plant", loop, "demand in", "demand out")],
    }
    ring = {
        "plant_equipment_operation_scheme_name": loop,
        "loop_temperature_setpoint_node_name": f"{loop} supply out",
        "maximum_loop_temperature": 2 * HOTTEST_C,
        "minimum_loop_temperature": -HOTTEST_C,
        "maximum_loop_flow_rate": most_m3_per_s,
        "plant_loop_volume": 0.0,
        "plant_side_branch_list_name": f"{loop} supply",
        "demand_side_branch_list_name": f"{loop} demand",
        **ends("supply in", "supply out", "plant_side_"),
        **ends("demand in", "demand out", "demand_side_"),
    }
    pump = {
        "design_maximum_flow_rate": most_m3_per_s,
        "design_minimum_flow_rate": 0.0,
        "design_pump_head": 0.0,
        "design_power_consumption": 0.0,
        "pump_control_type": "Intermittent",
        **ends("supply in", "pumped"),
    }
    inlet = {
        "inlet_node": f"{loop} pumped",
        "outlet_node": f"{loop} tempered",
        "design_volume_flow_rate": most_m3_per_s,
        "temperature_specification_type": "Scheduled",
        "source_temperature_schedule_name": f"{loop} inlet",
    }
    load = {
        "load_schedule_name": "nothing",
        "flow_rate_fraction_schedule_name": f"{loop} flow",
        "peak_flow_rate": most_m3_per_s,
        **ends("demand in", "demand out"),
    }
    scheme = {
        "control_scheme_1_object_type": "PlantEquipmentOperation:Uncontrolled",
        "control_scheme_1_name": loop,
        "control_scheme_1_schedule_name": "start",
    }
    set_point = {
        "control_variable": "Temperature",
        "schedule_name": "start",
        "setpoint_node_or_nodelist_name": f"{loop} supply out",
    }
    tank = {"equipment_object_type": "WaterHeater:Stratified", "equipment_name": "tank"}
    return {
        "PlantLoop": {loop: ring},
        "Branch": {name: {"components": parts} for name, parts in branches.items()},
        "BranchList": {name: {"branches": [{"branch_name": name}]} for name in branches},
        "Pump:VariableSpeed": {loop: pump},
        "PlantComponent:TemperatureSource": {loop: inlet},
        "LoadProfile:Plant": {loop: load},
        "PlantEquipmentOperationSchemes": {loop: scheme},
        "PlantEquipmentOperation:Uncontrolled": {loop: {"equipment_list_name": loop}},
        "PlantEquipmentList": {loop: {"equipment": [tank]}},
        "SetpointManager:Scheduled": {loop: set_point},
    }
