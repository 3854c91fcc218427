"""What heatflex saves against a thermostat, and how much of that the reserves bring."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel

from heatflex.accounting.bill import Bill
from heatflex.accounting.comfort import Comfort
from heatflex.equipment.thermostat import SetPoints


class Outcome(Bill):
    """One way to run the plant: its bill, and the comfort and wear that a bill does not show."""

    band_violation_kh_per_day: float
    supply_shortfall_kh_per_day: float
    unserved_share: float
    starts_per_day: float
    on_c: float | None = None
    off_c: float | None = None
    room_violation_kh_per_day: float | None = None
    room_mean_deviation_k: float | None = None

    @property
    def set_points(self) -> SetPoints:
        """Only a thermostat has them."""
        assert self.on_c is not None and self.off_c is not None
        return SetPoints(self.on_c, self.off_c)


class Bills(BaseModel):
    """The same days and the same plant, run in four ways."""

    owners_thermostat: Outcome | None
    best_thermostat: Outcome
    without_reserves: Outcome
    heatflex: Outcome


class SavedParts(BaseModel):
    """Against the thermostat. Each part is positive where it saves."""

    reserves: float
    shifted_energy: float
    """The same energy at cheaper times."""
    lost_cop: float
    """Less or more energy for the same building: the tank's temperature, the load, the loss."""
    peak: float
    starts: float
    penalties: float
    fuel: float = 0.0


class Savings(SavedParts):
    """The parts add up to `total`. Results of version 0.1 lack the last three figures."""

    total: float
    thermostat: Bill
    thermostat_band_violation_kh_per_day: float
    thermostat_unserved_share: float
    baseline: Literal["owners_thermostat", "best_thermostat"] | None = None
    extra_starts_per_day: float | None = None
    net_of_reserves: float | None = None
    """What selling reserves adds to heatflex without them, after all that they cost."""


def saved_parts(ours: Bill, thermostat: Bill) -> SavedParts:
    their_price = thermostat.energy / thermostat.electric_kwh if thermostat.electric_kwh else 0.0
    left_over = thermostat.stored_heat - ours.stored_heat
    return SavedParts(
        reserves=ours.reserves,
        shifted_energy=their_price * ours.electric_kwh - ours.energy,
        lost_cop=their_price * (thermostat.electric_kwh - ours.electric_kwh) + left_over,
        peak=thermostat.peak - ours.peak,
        starts=thermostat.starts - ours.starts,
        penalties=0.0 - ours.penalties,
        fuel=thermostat.fuel - ours.fuel,
    )


def count_savings(bills: Bills) -> Savings:
    """Against the owner's thermostat, or else the best: a better setting is not ours to claim."""
    ours, thermostat = bills.heatflex, bills.owners_thermostat or bills.best_thermostat
    return Savings(
        **dict(saved_parts(ours, thermostat)),
        total=thermostat.total - ours.total,
        thermostat=Bill(**dict(thermostat)),
        thermostat_band_violation_kh_per_day=thermostat.band_violation_kh_per_day,
        thermostat_unserved_share=thermostat.unserved_share,
        baseline="owners_thermostat" if bills.owners_thermostat else "best_thermostat",
        extra_starts_per_day=ours.starts_per_day - thermostat.starts_per_day,
        net_of_reserves=bills.without_reserves.total - ours.total,
    )


def remarks(bills: Bills) -> list[str]:
    """What a reader of the saving must not miss."""
    ours, best, said = bills.heatflex, bills.best_thermostat, []
    net = bills.without_reserves.total - ours.total
    if not ours.reserves and not ours.penalties:
        said.append("Reserves do not pay here: at these prices, and with this plant, none earned.")
    elif net <= 0:
        earned = ours.reserves - ours.penalties
        said.append(
            f"Reserves do not pay at these prices: they earn {earned:.2f} {ours.currency} after "
            f"penalties, and holding them costs {earned - net:.2f}."
        )
    if bills.owners_thermostat and (gain := bills.owners_thermostat.total - best.total) > 0:
        said.append(
            f"Setting the thermostat to {best.on_c:.1f} and {best.off_c:.1f} °C would save "
            f"{gain:.2f} {ours.currency} without heatflex."
        )
    if Comfort.of(best).excess_over(Comfort.of(ours)):
        said.append(
            "No thermostat setting that was tried is as comfortable as heatflex, so the best "
            "thermostat is the one that comes closest."
        )
    return said
