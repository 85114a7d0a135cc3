"""Addresses as MQTT topics. A name stays one level of text, whatever it holds."""

from urllib.parse import quote, unquote

from edge.messages.transport import Address, Pattern


def topic_of(root: str, address: Pattern) -> str:
    """All but ASCII letters, digits and `_.-~` is percent-encoded, so no name can be a wildcard."""
    return "/".join([root, *("+" if part is None else quote(part, safe="") for part in address)])


def address_of(root: str, topic: str) -> Address | None:
    """None for any spelling but our own: two topics with different rights must not give one name."""
    address = tuple(unquote(level) for level in topic.removeprefix(f"{root}/").split("/"))
    return address if topic_of(root, address) == topic else None
