"""What a site really pays and earns for a kWh."""

from collections.abc import Mapping

from edge.arrays import Floats
from edge.series.series import Series
from edge.site.schema import Site


def price_columns(site: Site) -> tuple[str, ...]:
    """What the site needs of a series or a feed. A fixed tariff needs nothing."""
    return site.tariff.columns if site.tariff else ("import_price", "export_price")


def prices_from(
    site: Site, given: Mapping[str, Floats], start: float, step_s: float, steps: int
) -> tuple[Floats, Floats]:
    if site.tariff:
        return site.tariff.prices(start, step_s, steps, site.zone, given)
    return given["import_price"], given["export_price"]


def true_prices(site: Site, series: Series, start: float, step_s: float, steps: int) -> tuple[Floats, Floats]:
    """The mean import and export price of each step. `InputError` names a price that the series lacks."""
    given = {name: series.require(name, start, step_s, steps, site.zone) for name in price_columns(site)}
    return prices_from(site, given, start, step_s, steps)
