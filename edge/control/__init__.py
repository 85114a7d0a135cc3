"""From a snapshot and a plan to setpoints. Nothing here does I/O or reads a clock."""

from edge.control.controller import Controller, Decision

__all__ = ["Controller", "Decision"]
