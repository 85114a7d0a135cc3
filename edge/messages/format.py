"""A message on the wire: one JSON object with a `version`."""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from edge.errors import InputError

MAX_BYTES = 1 << 18


class Message(BaseModel):
    """A subclass lists its fields, and gives `version` a default. A change of meaning needs a new version.

    Unknown keys are ignored, so that a version can gain optional ones.
    """

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    version: int


AnyMessage = TypeVar("AnyMessage", bound=Message)


class UnreadableError(ValueError):
    """Its text is the reason: `oversize`, `malformed` or `version`."""


def encode(message: Message) -> bytes:
    payload = message.model_dump_json().encode()
    if len(payload) > MAX_BYTES:
        raise InputError(
            f"{type(message).__name__}: {len(payload)} bytes are over a message's {MAX_BYTES}. "
            "Use a shorter horizon or a longer step."
        )
    return payload


def decode(payload: bytes, kind: type[AnyMessage]) -> AnyMessage:
    if len(payload) > MAX_BYTES:
        raise UnreadableError("oversize")
    try:
        if Message.model_validate_json(payload).version != kind.model_fields["version"].default:
            raise UnreadableError("version")
        return kind.model_validate_json(payload)
    except ValidationError:
        raise UnreadableError("malformed") from None
