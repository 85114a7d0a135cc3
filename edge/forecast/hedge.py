"""Makes a plan, which takes its forecast for certain, allow for that forecast being wrong."""

import numpy as np

from edge.arrays import Floats

MOST_CHANCE = 0.3  # for a distant step at which sun and load are forecast to be equal
DOUBT_GROWS_S = 6 * 3600.0
MOST_RESERVE = 0.2  # of the load
RESERVE_FADES_S = 3 * 3600.0


def hedged_prices(
    prices: tuple[Floats, Floats], load_kw: Floats, sun_kw: Floats, step_s: float
) -> tuple[Floats, Floats]:
    """A step that is forecast to import may turn out to export, and the reverse.

    So its two prices move toward each other by the chance of that, and a battery neither buys nor sells now
    for a thin gain later. The present step keeps its prices, and so does a site with no sun.
    """
    if not sun_kw.any():
        return prices
    import_price, export_price = prices
    doubt_kw = (sun_kw + (sun_kw.sum() / len(sun_kw) + 1e-12)) / 2
    grown = -np.expm1(np.arange(len(load_kw)) * (-step_s / DOUBT_GROWS_S))
    chance = MOST_CHANCE * grown * np.exp(-np.abs(load_kw - sun_kw) / doubt_kw)
    shift = chance * np.maximum(import_price - export_price, 0.0)
    return import_price - shift, export_price + shift


def load_with_reserve(load_kw: Floats, import_price: Floats, step_s: float) -> Floats:
    """Before a rise in price, too little in store costs more than too much, which is mostly used later.

    So the load of the next hours counts as higher, the dearer they are than the present.
    """
    dearer = 1 - max(float(import_price[0]), 1e-9) / np.maximum(import_price, 1e-9)
    fading = np.exp(np.arange(len(load_kw)) * (-step_s / RESERVE_FADES_S))
    reserve_kw: Floats = MOST_RESERVE * np.maximum(dearer, 0.0) * fading * np.abs(load_kw)
    return load_kw + reserve_kw
