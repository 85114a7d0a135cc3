"""Versioned messages between processes, over one interface: in this process, or through an MQTT broker."""

from edge.messages.format import MAX_BYTES, Message
from edge.messages.local import Hub
from edge.messages.transport import Address, Pattern, Received, Subscriptions, Transport

__all__ = ["MAX_BYTES", "Address", "Hub", "Message", "Pattern", "Received", "Subscriptions", "Transport"]
