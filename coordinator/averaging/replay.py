"""Runs a way of using storage through windows of real net demand, one after another."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from coordinator.averaging.dual import plan_window
from coordinator.averaging.policy import Policy
from edge.arrays import Floats


@dataclass(frozen=True)
class Outcome:
    """Arrays are by window and step, then by store, node or line."""

    storage_kw: Floats
    imbalance_kw: Floats
    flow_kw: Floats
    cost_kw2h: float
    shortfall_kwh: float


def replay(
    policy: Policy, planned_kw: Floats, actual_kw: Floats, soc: float, way: Literal["follow", "answer"]
) -> Outcome:
    """Each window starts with the charge that the last one left, and is planned to end at `soc`."""
    stores, step_h, steps = policy.stores, policy.step_h, []
    stored_kwh = target_kwh = soc * stores.capacity_kwh
    act = policy.follow if way == "follow" else policy.answer
    for forecast_kw, window_kw in zip(planned_kw, actual_kw, strict=True):
        plan = plan_window(policy.grid, stores, forecast_kw, step_h, stored_kwh, target_kwh)
        for at, net_kw in enumerate(window_kw):
            steps.append(act(plan, at, net_kw, stored_kwh))
            stored_kwh = stored_kwh + step_h * steps[-1].storage_kw
    storage_kw, imbalance_kw, flow_kw = (
        np.array([getattr(step, name) for step in steps]).reshape(
            *actual_kw.shape[:2], len(getattr(steps[0], name))
        )
        for name in ("storage_kw", "imbalance_kw", "flow_kw")
    )
    cost_kw2h = step_h * float(np.sum(imbalance_kw**2) + stores.wear * np.sum(storage_kw**2)) / 2
    return Outcome(storage_kw, imbalance_kw, flow_kw, cost_kw2h, step_h * float(imbalance_kw.clip(0).sum()))
