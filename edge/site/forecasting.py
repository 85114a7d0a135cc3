"""The `forecast` section of the site file."""

from edge.fields import Spec


class Forecasting(Spec):
    pass
