"""The grid connection."""

from codegen.problems.part import Part, priced_flow


def grid(steps: int) -> Part:
    """Import and export within their limits at the tariff, and beyond them at a penalty.

    The flows beyond the limits have no bound, so any load and any sun can be balanced.
    """
    bought, sold = priced_flow("import", steps), priced_flow("export", steps)
    over_bought = priced_flow("over_import", steps, bounded=False)
    over_sold = priced_flow("over_export", steps, bounded=False)
    flows = (bought, sold, over_bought, over_sold)
    return Part(
        sold.power + over_sold.power - bought.power - over_bought.power,
        sum(flow.cost for flow in flows),
        [constraint for flow in flows for constraint in flow.constraints],
    )
