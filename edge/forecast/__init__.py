"""Forecasts from a site's own history. Each works from the first step, with none."""

from edge.forecast.interface import Forecaster, Subject
from edge.forecast.learner import Learner

__all__ = ["Forecaster", "Learner", "Subject"]
