"""Everything that defines one simulated plant."""

from __future__ import annotations

from typing import NamedTuple

# Makes 2,200 l move by the paper's 0.0978 K per kW and quarter-hour.
WATER_KJ_PER_L_K = 900 / 0.0978 / 2200


class PlantParameters(NamedTuple):
    """A named tuple, so that compiled code can read it. The defaults are the reference plant."""

    volume_l: float = 2200.0
    layers: int = 6
    sensors: int = 6
    loss_w_per_k: float = 8.0
    room_c: float = 18.0
    lift_k: float = 5.0
    """The heat pump warms its water, and the building cools its water, by this much."""
    full_supply_c: float = 28.0
    supply_fade_k: float = 5.0
    """The building gets nothing when the top is this far below `full_supply_c`."""

    cop: float = 3.53
    cop_reference_c: float = 30.5
    cop_reference_kw: float = 10.5
    cop_loss_per_k: float = 0.02
    cop_loss_per_kw: float = 0.01
    cop_curve_per_k2: float = 0.0
    cop_curve_per_kw2: float = 0.0
    carnot: bool = False
    """Whether a Carnot cycle, not the polynomial, gives the COP's dependence on temperatures."""

    follows_outdoor: bool = False
    """Whether the outdoor temperature is the source's. Otherwise the rest of this block is idle."""
    source_reference_c: float = 7.0
    cop_gain_per_source_k: float = 0.0
    power_loss_per_source_k: float = 0.0
    """Thin, cold vapour loads the compressor less: its power falls below the reference."""
    defrost_below_c: float = 5.0
    defrost_cycle_s: float = 3600.0
    defrost_share: float = 0.0
    """The share of the heat that defrosting costs in frosty weather."""

    min_speed_pct: float = 20.0
    max_speed_pct: float = 50.0
    min_speed_kw: float = 8.0
    max_speed_kw: float = 13.0
    power_bow_kw: float = 0.0
    """How far the power at mid speed lies above the straight line."""
    dead_time_s: float = 2.0
    ramp_pct_per_s: float = 0.5
    power_lag_s: float = 6.0
    heat_lag_s: float = 60.0
    start_hold_s: float = 300.0
    cutout_c: float = 45.0
    cutout_pause_s: float = 1500.0

    power_noise_kw: float = 0.2
    temperature_noise_k: float = 0.1
    heat_meter_std: float = 0.02

    pump_kg_per_s: float = 0.0
    building_kg_per_s: float = 0.0
    """Fixed flows through the running heat pump and the building. At 0 they follow the power."""

    hot_water_l: float = 0.0
    """A mixed cylinder that the same compressor charges; 0 for none."""
    hot_water_start_c: float = 50.0

    standby_kw: float = 0.0
    """What the meter shows while the compressor stands."""
    return_c: float = 0.0
    """The temperature of what replaces drawn water, as with mains water; 0 goes by `lift_k`."""
    cop_coldest_c: float = -273.0
    cop_warmest_c: float = 273.0
    """Beyond these bottom temperatures nothing is known of the COP, so it stays as it is there."""

    heat_loss_kw_per_k: float = 0.0
    """Of the building. At 0 it stores no heat, and the rest of this block is idle."""
    time_constant_h: float = 46.0
    building_share: float = 1.0
    """The share of demand and heat loss that takes the room offset."""
    set_point_c: float = 21.0
    emitter_kw: float = 45.0
    """What the emitters give with the supply that the building needs."""
    room_sensors: int = 0

    stages: int = 0
    """Fixed-speed compressors; 0 for one of variable speed."""
    stage_2_offset_kw: float = 0.0
    stage_3_offset_kw: float = 0.0
    stage_4_offset_kw: float = 0.0
    stage_5_offset_kw: float = 0.0
    """How far the stages between the first and the last lie above the speed-to-power map."""

    backup_heat_kw: float = 0.0
    """The size of a second source, which modulates at once; 0 for none."""
    backup_electric_per_heat: float = 0.0
    """What 1 kW of its heat adds to the electricity meter; 0 for a boiler."""

    @property
    def capacity_kj_per_k(self) -> float:
        return self.volume_l * WATER_KJ_PER_L_K
