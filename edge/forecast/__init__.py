"""Forecasts from a site's own history. Each works from the first step, with none."""

from edge.forecast.load import LoadForecaster
from edge.forecast.pv import PvForecaster

__all__ = ["LoadForecaster", "PvForecaster"]
