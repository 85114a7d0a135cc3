"""EV chargers over OCPP 1.6J and 2.0.1, for which the gateway is the central system."""

from edge.adapters.ocpp.adapter import OcppAdapter

__all__ = ["OcppAdapter"]
