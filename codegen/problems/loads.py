"""Curtailable and thermostatic loads. A deferrable load is a `need`."""

from collections.abc import Collection
from dataclasses import replace

import cvxpy as cp
import numpy as np

from codegen.problems.part import Part, shared_flow


def curtailable(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """Takes its `demand`, less what is `shed` down to its least share, and what is `cut` below that.

    With the term `quadratic`, what is shed also costs its square. With `firm`, nothing is cut.
    """
    shed = shared_flow(f"{name}_shed", steps, quadratic="quadratic" in terms)
    part = Part(cp.Parameter(steps, name=f"{name}_demand") - shed.power, shed.cost, shed.constraints)
    if "firm" in terms:
        return part
    cut = shared_flow(f"{name}_cut", steps)
    return replace(part, power=part.power - cut.power).plus(cut)


def room(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """A room or tank, whose temperature is in the width of its band.

        temperature[t] = kept * temperature[t-1] + drift[t] + gain[t] * take[t]

    `drift` is the ambient's pull, and at first the present temperature. The term `firm` selects the band.
    """
    take = shared_flow(f"{name}_take", steps)
    (share,) = take.power.variables()
    band = (_firm_band if "firm" in terms else _priced_band)(name, steps)
    temperature = band.power
    kept = cp.hstack([np.zeros(1), cp.Parameter(name=f"{name}_kept") * temperature[:-1]])
    drift, gain = (cp.Parameter(steps, name=f"{name}_{each}") for each in ("drift", "gain"))
    course = temperature == kept + drift + cp.multiply(gain, share)
    return take.plus(replace(band, constraints=[course, *band.constraints]))


def _priced_band(name: str, steps: int) -> Part:
    """From 0 to 1. Each step outside is priced."""
    inside, above, below = (
        cp.Variable(steps, name=f"{name}_{each}") for each in ("inside", "above", "below")
    )
    cost = cp.Parameter(steps, name=f"{name}_outside_price") @ (above + below)
    return Part(inside + above - below, cost, [inside >= 0, inside <= 1, above >= 0, below >= 0])


def _firm_band(name: str, steps: int) -> Part:
    """From `low` to `high`. Comfort is at 0, and the way `off` it costs its square."""
    off = cp.Variable(steps, name=f"{name}_off")
    low, high = (cp.Parameter(steps, name=f"{name}_{end}") for end in ("low", "high"))
    cost = cp.Parameter(name=f"{name}_off_weight", nonneg=True) * cp.sum(cp.square(off))
    return Part(off, cost, [off >= low, off <= high])
