"""Operates the storage that exists: a line of measurements in, a line of setpoints out."""

from collections.abc import Iterator, Mapping
from typing import IO, Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from coordinator.averaging.dual import Plan, plan_window
from coordinator.averaging.policy import Policy
from coordinator.averaging.settings import Case, fault
from edge.arrays import Floats
from edge.errors import EdgewattError, InputError
from edge.fields import Spec, shown

MAX_LINE_BYTES = 1 << 21

Amount = Annotated[float, Field(ge=-1e9, le=1e9, strict=True)]


class Reading(Spec):
    """By bus. A net power is load less generation, without storage. A forecast begins a window."""

    version: Annotated[int, Field(ge=1, le=1, strict=True)] = 1
    net_kw: dict[str, Amount | None] = Field(default_factory=dict)
    stored_kwh: dict[str, Amount | None]
    forecast_kw: dict[str, list[Amount]] | None = None


class Operator:
    """Each reading is one step. What is not measured is taken from the forecast."""

    def __init__(self, case: Case) -> None:
        file, real = case.file, np.flatnonzero(case.existing.capacity_kwh)
        self._case, self._stores = case, [case.places[at] for at in real]
        self._buses = [name for name, bus in file.buses.items() if bus.records or bus.balances]
        if not self._stores or not self._buses:
            problem = "give one bus `existing_kwh`, and one a series or `balances: true`"
            raise fault(case.document, f"there is nothing to operate: {problem}", "buses")
        self._policy = Policy(case.grid, case.existing.only(real), file.step_h)
        self._nodes = np.array([case.grid.network.node(name) for name in self._buses], np.intp)
        self._plan: Plan | None = None
        self._step = 0

    def answers(self, lines: IO[bytes]) -> Iterator[dict[str, Any]]:
        """A line that cannot be used still takes its step, and leaves all storage idle."""
        while line := lines.readline(MAX_LINE_BYTES):
            is_long = len(line) == MAX_LINE_BYTES and not line.endswith(b"\n")
            while is_long and (rest := lines.readline(MAX_LINE_BYTES)) and not rest.endswith(b"\n"):
                pass
            if not line.strip():
                continue
            try:
                if is_long:
                    raise InputError(f"the line passes the limit of {MAX_LINE_BYTES:,} bytes. Shorten it.")
                answer = self.step(_parsed(line))
            except EdgewattError as error:
                answer = {"storage_kw": dict.fromkeys(self._stores, 0.0), "error": str(error)}
            self._step += 1
            yield {"version": 1, **answer}

    def step(self, reading: Reading) -> dict[str, Any]:
        grid = self._case.grid
        if reading.forecast_kw is not None:
            self._plan, self._step = None, 0
        stored_kwh = _ordered(reading.stored_kwh, self._stores, "stored_kwh")
        if reading.forecast_kw is not None:
            self._begin(reading.forecast_kw, stored_kwh)
        if self._plan is None or self._step >= self._case.file.steps:
            raise InputError("no window is open. Send `forecast_kw` with a window's first step.")
        measured_kw = _ordered(reading.net_kw, self._buses, "net_kw")
        net_kw = np.where(np.isnan(measured_kw), self._forecast_kw[self._step], measured_kw)
        step = self._policy.answer(
            self._plan, self._step, self._others_kw + net_kw @ grid.at(self._nodes), stored_kwh
        )
        names = {
            grid.network.node(bus.name): bus.name
            for bus in grid.network.buses
            if bus.slack_radians is not None
        }
        names |= dict(zip(self._nodes.tolist(), self._buses, strict=True))
        return {
            "step": self._step,
            "storage_kw": dict(zip(self._stores, (step.storage_kw.round(3) + 0.0).tolist(), strict=True)),
            "imbalance_kw": {
                name: round(float(step.imbalance_kw[node]), 3) + 0.0 for node, name in names.items()
            },
            "dispatch_kw": round(self._dispatch_kw, 3),
        }

    def _begin(self, forecast_kw: Mapping[str, list[float]], stored_kwh: Floats) -> None:
        case, stores = self._case, self._policy.stores
        if forecast_kw.keys() != set(self._buses) or {len(each) for each in forecast_kw.values()} != {
            case.file.steps
        }:
            raise InputError(
                f"forecast_kw: give {case.file.steps} values for each of {', '.join(self._buses)}."
            )
        self._forecast_kw = np.array([forecast_kw[name] for name in self._buses]).T
        varying_kw = self._forecast_kw @ case.grid.at(self._nodes)
        steady_kw = case.steady_kw(self._buses)
        dispatch_kw = case.grid.dispatched(steady_kw + varying_kw)[0]
        self._others_kw, self._dispatch_kw = steady_kw - dispatch_kw, float(dispatch_kw.sum())
        target_kwh = case.file.storage.soc * stores.capacity_kwh
        start_kwh = np.where(np.isnan(stored_kwh), target_kwh, stored_kwh)
        net_kw = self._others_kw + varying_kw
        self._plan = plan_window(case.grid, stores, net_kw, case.file.step_h, start_kwh, target_kwh)


def _parsed(line: bytes) -> Reading:
    try:
        return Reading.model_validate_json(line.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))[:100] or "the line"
        raise InputError(f"{place}: {first['msg']}. Send one JSON object of version 1 a line.") from None


def _ordered(values: Mapping[str, float | None], names: list[str], key: str) -> Floats:
    if unknown := values.keys() - set(names):
        raise InputError(f"{key}: {shown(min(unknown))} is not one of its buses. Use {', '.join(names)}.")
    return np.array([values.get(name) for name in names], float)
