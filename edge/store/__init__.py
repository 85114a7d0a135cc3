"""What a runtime keeps on disk: history, commands, plans, events, the audit trail and what it has learnt."""

from edge.store.reader import read_audit, read_commands, read_events, read_history, read_plans
from edge.store.store import Store

__all__ = ["Store", "read_audit", "read_commands", "read_events", "read_history", "read_plans"]
