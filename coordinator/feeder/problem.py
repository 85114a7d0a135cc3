"""The members' batteries and PV on the feeder: what every global problem starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from codegen.model import Model
from codegen.problems.battery import battery
from codegen.problems.part import priced_flow
from codegen.reference import ReferenceSolver
from coordinator.feeder.prospect import Prospect
from edge.arrays import Floats
from edge.messages.feeder import Storage

TIE = 1e-4  # of the largest price
LEAST_LOSS_PRICE = 0.1  # of the largest price, so that the cone is tight when energy is free
FLOWING = 1e-3  # of a battery's power: less is the solver's rounding


@dataclass(frozen=True)
class Schedule:
    """By step and member."""

    battery_kw: Floats
    curtailed_kw: Floats
    stored_kwh: Floats  # at each step's end
    gap_kva: float  # the most losses that the cone invents in a step
    values: Mapping[str, Floats]

    @property
    def added_kw(self) -> Floats:
        return self.battery_kw + self.curtailed_kw


class FeederProblem:
    """Expressions have a row a member and a column an hour. Power is in `kw`, and prices in `price_unit`."""

    def __init__(self, prospect: Prospect, *, curtails: bool = False, price_unit: float = 0.0) -> None:
        self.prospect = prospect
        self.kw = prospect.feeder.radial.base_kva
        self.price_unit = max(float(np.abs(prospect.price).max()), price_unit) or 1.0
        self.price = prospect.price / self.price_unit
        self._values: dict[str, Floats | float] = {}
        self._batteries: list[str] = []
        steps = len(self.price)
        self._parts, nothing = [], cp.Constant(np.zeros(steps))
        powers, energies, cuts = [], [], []
        for at, member in enumerate(prospect.members):
            power = energy = cut = nothing
            if member.storage:
                self._parts.append(battery(name := f"battery{at}", steps))
                self._add_battery(name, member.storage)
                power, energy = self._parts[-1].power, self._parts[-1].energy
            if curtails and prospect.curtailable_kw[:, at].any():
                self._parts.append(priced_flow(name := f"curtailed{at}", steps))
                self._values |= {
                    f"{name}_max": prospect.curtailable_kw[:, at] / self.kw,
                    f"{name}_price": 3 * TIE,
                }
                cut = self._parts[-1].power
            powers.append(power)
            energies.append(energy)
            cuts.append(cut)
        # Variables of their own keep the problem sparse, however often they are used.
        self.battery, self.stored = (
            cp.Variable((len(powers), steps), name=name) for name in ("battery", "stored")
        )
        self._defined = [self.battery == cp.vstack(powers), self.stored == cp.vstack(energies)]
        self._curtailed = cp.vstack(cuts)
        self.added = self.battery + self._curtailed

    def scaled(self, kw: Floats) -> Floats:
        """From an array by step and member."""
        return np.asarray(np.atleast_2d(kw).T / self.kw)

    def solve(
        self,
        cost: cp.Expression,
        members_kw: tuple[Floats, Floats],
        constraints: Sequence[cp.Constraint] = (),
        swing: tuple[cp.Expression | float, cp.Expression | float] = (0.0, 0.0),
        *,
        physical: bool = True,
    ) -> Schedule:
        """The voltage is kept for the least and the most `members_kw`, with what the schedule adds.

        `swing` is what the members may give and take beyond it. Unless `physical`, batteries may burn energy.
        """
        prospect = self.prospect
        voltage = prospect.feeder.terms(
            prospect.nodes,
            (prospect.light(members_kw[0]), self.added - swing[0]),
            (prospect.heavy(members_kw[1]), self.added + swing[1]),
            np.maximum(np.abs(self.price), LEAST_LOSS_PRICE),
        )
        problem = cp.Problem(
            cp.Minimize(sum((part.cost for part in self._parts), cost + voltage.cost)),
            [
                *constraints,
                *self._defined,
                *voltage.constraints,
                *(each for part in self._parts for each in part.constraints),
            ],
        )
        solver = ReferenceSolver(
            Model(problem), reuse=False, canon_backend="SCIPY", direct_solve_method="qdldl"
        )
        found = solver.solve(self._values).values
        if physical and (one_way := self._one_way(found)):
            found = solver.solve(self._values | one_way).values
        powers = (np.asarray(each.value).T * self.kw for each in (self.battery, self._curtailed, self.stored))
        battery_kw, curtailed_kw, stored_kwh = powers
        return Schedule(battery_kw, curtailed_kw, stored_kwh, float(voltage.flow.gap_kva(found).max()), found)

    def _add_battery(self, name: str, storage: Storage) -> None:
        values = {
            "initial": min(storage.stored_kwh, storage.capacity_kwh) / self.kw,
            "retention": 1.0,
            "gain": storage.charge_efficiency,
            "drain": 1 / storage.discharge_efficiency,
            "charge_max": storage.max_charge_kw / self.kw,
            "discharge_max": storage.max_discharge_kw / self.kw,
            "inside_max": storage.capacity_kwh / self.kw,
            "final_min": -1.0,
            "final_worth": max(float(self.price.mean()), 0.0) * storage.discharge_efficiency,
            "shortfall_price": 1.0,
            **dict.fromkeys(("charge_price", "discharge_price"), TIE),
            **dict.fromkeys(("inside_min", "outside_min", "outside_max", "outside_price"), 0.0),
        }
        self._values |= {f"{name}_{key}": value for key, value in values.items()}
        self._batteries.append(name)

    def _one_way(self, found: Mapping[str, Floats]) -> dict[str, Floats]:
        """If a battery burns energy by flowing both ways, bounds that fix every step's direction."""
        values, burns = self._values, False
        bounds: dict[str, Floats] = {}
        for name in self._batteries:
            charge, discharge = found[f"{name}_charge"], found[f"{name}_discharge"]
            small = FLOWING * np.maximum(values[f"{name}_charge_max"], values[f"{name}_discharge_max"])
            burns |= bool((np.minimum(charge, discharge) > small).any())
            falls = charge * values[f"{name}_gain"] < discharge * values[f"{name}_drain"] - small
            bounds[f"{name}_charge_max"] = np.where(falls, 0.0, values[f"{name}_charge_max"])
            bounds[f"{name}_discharge_max"] = np.where(falls, values[f"{name}_discharge_max"], 0.0)
        return bounds if burns else {}
