"""The grid connection."""

from collections.abc import Collection, Iterator

import cvxpy as cp

from codegen.problems.part import Part, absolute_cost, priced_flow, square_cost


def grid(steps: int, terms: Collection[str] = ()) -> Part:
    """Import and export within their limits at the tariff, and beyond them at a penalty.

    The flows beyond the limits have no bound, so any load and any sun can be balanced.
    """
    bought, sold = priced_flow("import", steps), priced_flow("export", steps)
    over_bought = priced_flow("over_import", steps, bounded=False)
    over_sold = priced_flow("over_export", steps, bounded=False)
    flows = (bought, sold, over_bought, over_sold)
    part = Part(
        sold.power + over_sold.power - bought.power - over_bought.power,
        sum(flow.cost for flow in flows),
        [constraint for flow in flows for constraint in flow.constraints],
    )
    if "peak" in terms:
        part = part.plus(_peak(bought.power + over_bought.power))
    return part.plus(*_smoothing(-part.power, terms))


def _peak(imported: cp.Expression) -> Part:
    """The demand charge: `imported[t] <= paid[t] + rise[month of t]`, for this month and the next."""
    rise = priced_flow("peak_rise", 2, bounded=False)
    this_month, next_month, paid = (
        cp.Parameter(imported.size, name=f"peak_{each}") for each in ("this_month", "next_month", "paid")
    )
    under = imported <= paid + this_month * rise.power[0] + next_month * rise.power[1]
    return Part(imported, rise.cost, [*rise.constraints, under])


def _smoothing(power: cp.Expression, terms: Collection[str]) -> Iterator[Part]:
    """What an uneven power `g` costs, each term with its own price:

    range: max g - min g                  curvature: sum (g[t] - 2 g[t+1] + g[t+2])²
    slope: sum |g[t+1] - g[t]|            damping:   sum (g[t] - earlier[t])²
    """
    if "range" in terms:
        top, bottom = cp.Variable(name="range_top"), cp.Variable(name="range_bottom")
        yield Part(power, cp.Parameter(name="range_price") * (top - bottom), [power <= top, power >= bottom])
    if "slope" in terms:
        yield absolute_cost("slope", cp.diff(power))
    if "curvature" in terms and power.size > 2:
        yield square_cost("curvature", cp.diff(power, 2))
    if "damping" in terms:
        yield square_cost("damping", power - cp.Parameter(power.size, name="damping_earlier"))
