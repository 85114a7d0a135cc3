"""A local controller's logical device: four DSCH nodes, after section 3.4 of Shi's thesis.

DSCH has no place for a round's number or the proximal weight, so a GGIO node carries them.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from open61850.data import ArrayData, FloatData, StructureData
from open61850.mms.pdu import ObjectName
from open61850.mms.types import PrimitiveType
from open61850.server import IedModel
from open61850.server.model import to_data

from edge.adapters.iec61850.scl import Attribute, DataClass, build_model

DEVICE = "EMS"
REPORT = f"{DEVICE}/LLN0.Schedules"
NODES = {"kw": "DSCH1", "kvar": "DSCH2", "active": "DSCH3", "reactive": "DSCH4"}  # by the message's field
POWERS, PRICES = ("kw", "kvar"), ("active", "reactive")

_ROUND = {
    "version": "INT32",
    "run": "INT32",
    "round": "INT32",
    "start": "FLOAT64",
    "stepS": "FLOAT64",
    "numPts": "INT32",
}
ASK_FIELDS = _ROUND | {"slope": "FLOAT64", "agreedUntil": "FLOAT64"}
ANSWER_FIELDS = _ROUND | {"agreed": "BOOLEAN", "count": "INT32"}  # `count` makes a repeated answer a change
_IN_MESSAGES = {"stepS": "step_s", "agreedUntil": "agreed_until"}
_TYPES = {"INT32": ("integer", 32), "FLOAT64": ("float", 64), "BOOLEAN": ("boolean", None)}

ASK, ANSWER = ObjectName("GGIO1$SP$Ask$setVal", DEVICE), ObjectName("GGIO1$ST$Answer$stVal", DEVICE)
NAME = ObjectName("LLN0$DC$NamPlt$dU", DEVICE)


def schedule(field: str, attribute: str = "val") -> ObjectName:
    return ObjectName(f"{NODES[field]}$SP$SchdAbsTm${attribute}", DEVICE)


def local_model(name: str, steps: int) -> IedModel:
    points = (
        Attribute("numPts", "INT16U", "SP"),
        Attribute("val", "FLOAT32", "SP", "dchg", steps),
        Attribute("time", "Timestamp", "SP", count=steps),
    )
    ask, answer = (
        tuple(Attribute(*each) for each in fields.items()) for fields in (ASK_FIELDS, ANSWER_FIELDS)
    )
    objects = {
        f"{DEVICE}/LLN0.NamPlt": DataClass("LPL", (Attribute("dU", "Unicode255", "DC"),)),
        **{f"{DEVICE}/{node}.SchdAbsTm": DataClass("SCA", points) for node in NODES.values()},
        f"{DEVICE}/GGIO1.Ask": DataClass("ASK", (Attribute("setVal", ask, "SP"),)),
        f"{DEVICE}/GGIO1.Answer": DataClass("ANS", (Attribute("stVal", answer, "ST", "dchg"),)),
    }
    reported = [(f"{DEVICE}/{NODES[field]}.SchdAbsTm.val", "SP") for field in POWERS]
    model = build_model(objects, {REPORT: [*reported, (f"{DEVICE}/GGIO1.Answer.stVal", "ST")]})
    model.set(NAME, name)
    return model


def points_of(field: str, values: Sequence[float], size: int) -> ArrayData:
    return ArrayData([FloatData(_signed(field, each)) for each in (*values, *[0.0] * (size - len(values)))])


def header_of(fields: Mapping[str, str], values: Mapping[str, Any]) -> StructureData:
    """`values` are keyed as in a message."""
    return StructureData(
        [
            to_data(PrimitiveType(*_TYPES[kind]), values[_IN_MESSAGES.get(name, name)])
            for name, kind in fields.items()
        ]
    )


def payload_of(header: Mapping[str, object], arrays: Mapping[str, object]) -> bytes:
    """MMS values as the JSON that a transport's inbox checks. What has the wrong shape stays unsound."""
    message = {_IN_MESSAGES.get(name, name): _plain(value) for name, value in header.items()}
    steps = message.get("numPts")
    for field, array in arrays.items():
        if isinstance(array, ArrayData) and type(steps) is int and 0 < steps <= len(array.elements):
            message[field] = [
                _signed(field, each.value) if isinstance(each, FloatData) else None
                for each in array.elements[:steps]
            ]
    return json.dumps(message).encode()


def _plain(data: object) -> object:
    value = getattr(data, "value", None)
    return value if isinstance(value, int | float) else None


def _signed(field: str, value: float) -> float:
    """In IEC 61850-7-420, generation is positive."""
    return 0.0 - value if field in POWERS else value
