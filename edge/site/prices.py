"""What a site really pays and earns for a kWh."""

from edge.arrays import Floats
from edge.series.series import Series
from edge.site.schema import Site


def true_prices(site: Site, series: Series, start: float, step_s: float, steps: int) -> tuple[Floats, Floats]:
    """The mean import and export price of each step. `InputError` names a price that the series lacks."""
    if site.tariff:
        return site.tariff.prices(start, step_s, steps, site.zone)
    buy, sell = (
        series.require(name, start, step_s, steps, site.zone) for name in ("import_price", "export_price")
    )
    return buy, sell
