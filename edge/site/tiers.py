"""The settings of the policy `price_tiers`."""

from edge.fields import Fraction, Name, Price, Spec


class PriceTier(Spec):
    """From this import price up, curtailable loads get a share of what they want, and some get nothing."""

    above: Price
    share: Fraction = 1.0
    off: tuple[Name, ...] = ()
