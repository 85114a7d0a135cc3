"""Strategies. Each turns a `Situation` into a `Plan`."""

from edge.policies.mpc import Mpc
from edge.policies.plan import BatteryState, Plan, Policy, Situation
from edge.policies.price_tiers import PriceTiers
from edge.policies.self_consumption import SelfConsumption

__all__ = ["BatteryState", "Mpc", "Plan", "Policy", "PriceTiers", "SelfConsumption", "Situation"]
