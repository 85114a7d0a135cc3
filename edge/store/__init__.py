"""What a runtime keeps on disk: history, commands, plans, events and what it has learnt."""

from edge.store.reader import read_commands, read_events, read_history, read_plans
from edge.store.store import Store

__all__ = ["Store", "read_commands", "read_events", "read_history", "read_plans"]
