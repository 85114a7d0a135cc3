"""The forecasters that a site file can name."""

from edge.forecast.adaptive import Adaptive
from edge.forecast.arima import Arima
from edge.forecast.baseline import Baseline
from edge.forecast.interface import ForecasterFactory
from edge.forecast.persistence import Persistence

BUILT_IN: dict[str, ForecasterFactory] = {
    "adaptive": Adaptive,
    "persistence": Persistence,
    "baseline": Baseline,
    "arima": Arima,
}
