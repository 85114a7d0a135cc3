"""Curtailable and thermostatic loads. A deferrable load is a `need`."""

from collections.abc import Collection

import cvxpy as cp
import numpy as np

from codegen.problems.part import Part, shared_flow


def curtailable(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """Takes its `demand`, less what is `shed` down to its least share, and what is `cut` below that.

    With the term `quadratic`, what is shed also costs its square.
    """
    shed = shared_flow(f"{name}_shed", steps, quadratic="quadratic" in terms)
    cut = shared_flow(f"{name}_cut", steps)
    power = cp.Parameter(steps, name=f"{name}_demand") - shed.power - cut.power
    return Part(power, shed.cost, shed.constraints).plus(cut)


def room(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """A room or tank, whose temperature is 0 at the bottom of its band and 1 at the top.

        temperature[t] = kept * temperature[t-1] + drift[t] + gain[t] * take[t]

    `drift` is the ambient's pull, and at first the present temperature. Each step outside the band is priced.
    """
    take = shared_flow(f"{name}_take", steps)
    (share,) = take.power.variables()
    inside, above, below = (
        cp.Variable(steps, name=f"{name}_{each}") for each in ("inside", "above", "below")
    )
    temperature = inside + above - below
    kept = cp.hstack([np.zeros(1), cp.Parameter(name=f"{name}_kept") * temperature[:-1]])
    drift, gain, price = (
        cp.Parameter(steps, name=f"{name}_{each}") for each in ("drift", "gain", "outside_price")
    )
    course = temperature == kept + drift + cp.multiply(gain, share)
    band = [inside >= 0, inside <= 1, above >= 0, below >= 0]
    return take.plus(Part(temperature, price @ (above + below), [course, *band]))
