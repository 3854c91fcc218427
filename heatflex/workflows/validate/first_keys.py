"""The site keys of heatflex 0.1, whose verdicts hold a hash of their values and nothing more.

This list is closed. A later verdict carries its settings, so a new key has no place here.
"""

from __future__ import annotations

from typing import Any

_TOP_KEYS = ("format_version", "id", "timezone")
_TABLES = {
    "tank": "volume_l min_c max_c sensors loss_w_per_k room_c",
    "heat_pump": """source cop min_kw max_kw min_speed_pct max_speed_pct min_speed_kw max_speed_kw
        dead_time_s ramp_pct_per_s power_lag_s heat_lag_s start_hold_s min_on_s min_off_s cutout_c
        rated_outdoor_c cop_gain_per_outdoor_k power_loss_per_outdoor_k defrost_below_c
        defrost_share""",
    "calibration": "cop loss volume power_map response cop_drop sensor_tolerance_k",
    "reserve": "min_kw max_kw",
    "market": """product pooled currency electricity_per_mwh surcharge_per_mwh reserve_per_mwh
        electricity_prices reserve_prices replay_prices prices_published_h plan_with_prices
        peak_charge_per_kw start_cost""",
    "planner": """policy solver deadline_s electricity_cost reserve_benefit slack_cost
        mean_signal_bound heat_error_bound_kw withdraw_margin_k comfort_risk_kh_per_day
        withdrawal_risk_share max_starts_per_day""",
    "tracker": "kp ki windup_limit_pct",
    "forecast": """model country days_off weather latitude longitude weather_file weather_agent
        weather_topic open_meteo_url""",
    "gate": """band_violation_kh_per_day unserved_share comfort_share delivered_share score
        starts_per_day travel_share cut_short_s fallback_share net_cost_share
        single_scenario_factor cold_snap_share cold_snap_k signal_bias forecast_error_share""",
    "opcua": """url timeout_s max_age_s certificate_file private_key_file server_certificate_file
        security_policy user password_file allow_unsecured points""",
    "platform_driver": "device points identity timeout_s reuse_s",
    "safety": "tank_margin_k command_timeout_s",
    "mqtt": "url user password_file ca_file topic_prefix signal_max_age_s rehearse",
    "telemetry": "url database org user token_file api spool_mb",
}


def with_first_keys_only(values: dict[str, Any]) -> dict[str, Any]:
    """A site's values as heatflex 0.1 would have listed them."""
    tables = {
        table: {key: values[table][key] for key in keys.split()} for table, keys in _TABLES.items()
    }
    return {key: values[key] for key in _TOP_KEYS} | tables
