"""What energy that is left at the horizon's end is worth."""

from edge.devices import Battery
from edge.policies.plan import Situation


def leftover_worth(battery: Battery, situation: Situation) -> float:
    """For one stored kWh. It will later be used or sold: halfway between the two, less its costs."""
    middle = float(situation.import_price.mean() + situation.export_price.mean()) / 2
    return max(middle - battery.wear_cost_per_kwh, 0.0) * battery.discharge_efficiency
