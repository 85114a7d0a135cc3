"""The convention's messages: small JSON objects with a version."""

import json
from collections.abc import Mapping
from typing import Any

from edge.adapters.convention import VERSION

MAX_PAYLOAD = 4096


def encode(fields: Mapping[str, object]) -> bytes:
    return json.dumps({"v": VERSION, **fields}, separators=(",", ":")).encode()


def decode(payload: bytes | bytearray) -> dict[str, Any]:
    """Raises ValueError, with words that follow "the message"."""
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"is over {MAX_PAYLOAD} bytes")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        raise ValueError("is not JSON") from None
    if not isinstance(fields, dict):
        raise ValueError("is not a JSON object")
    if fields.get("v") != VERSION:
        raise ValueError(f'lacks "v": {VERSION}')
    return fields
