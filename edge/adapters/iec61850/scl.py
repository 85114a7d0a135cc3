"""Describes a server's data objects in SCL, which is how open61850 builds a model."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from open61850.server import IedModel

REPORT_INSTANCES = 4


@dataclass(frozen=True)
class Attribute:
    """`kind` is one of SCL's basic types, or the members of a structure. With `count`, it is an array."""

    name: str
    kind: "str | tuple[Attribute, ...]"
    constraint: str = ""
    trigger: str = ""  # dchg, qchg or dupd
    count: int = 0


@dataclass(frozen=True)
class DataClass:
    """One of the standard's common data classes, with the attributes that an object has of it."""

    name: str
    attributes: tuple[Attribute, ...]


def stamped(constraint: str) -> tuple[Attribute, ...]:
    return Attribute("q", "Quality", constraint, "qchg"), Attribute("t", "Timestamp", constraint)


def commands(value: str | tuple[Attribute, ...]) -> tuple[Attribute, ...]:
    """What a controllable object needs for any of the control models."""
    origin = Attribute("origin", (Attribute("orCat", "INT8"), Attribute("orIdent", "Octet64")))
    rest = {"ctlNum": "INT8U", "T": "Timestamp", "Test": "BOOLEAN", "Check": "Check"}
    command = (Attribute("ctlVal", value), origin, *(Attribute(*each) for each in rest.items()))
    return (
        Attribute("SBO", "VisString129", "CO"),
        Attribute("SBOw", command, "CO"),
        Attribute("Oper", command, "CO"),
        Attribute("Cancel", command[:-1], "CO"),
        Attribute("ctlModel", "INT8", "CF"),
    )


ANALOGUE = (Attribute("f", "FLOAT32"),)
UNITS = Attribute("units", (Attribute("SIUnit", "INT8"), Attribute("multiplier", "INT8")), "CF")
_STEP = Attribute("stepSize", ANALOGUE, "CF")
_STATE = (Attribute("stVal", "INT8", "ST", "dchg"), *stamped("ST"))

MV = DataClass("MV", (Attribute("mag", ANALOGUE, "MX", "dchg"), *stamped("MX"), UNITS))
CMV = DataClass(
    "CMV", (Attribute("cVal", (Attribute("mag", ANALOGUE),), "MX", "dchg"), *stamped("MX"), UNITS)
)
SPS = DataClass("SPS", (Attribute("stVal", "BOOLEAN", "ST", "dchg"), *stamped("ST")))
ENS = DataClass("ENS", _STATE)
ENC = DataClass("ENC", (*_STATE, *commands("INT8")))
APC = DataClass(
    "APC", (Attribute("mxVal", ANALOGUE, "MX", "dchg"), *stamped("MX"), *commands(ANALOGUE), UNITS, _STEP)
)
ASG = DataClass("ASG", (Attribute("setMag", ANALOGUE, "SP", "dchg"), UNITS, _STEP))
ING = DataClass("ING", (Attribute("setVal", "INT32", "SP", "dchg"), UNITS))
DPL = DataClass("DPL", (Attribute("vendor", "VisString255", "DC"), Attribute("model", "VisString255", "DC")))


def build_model(
    objects: Mapping[str, DataClass], reports: Mapping[str, Sequence[tuple[str, str]]] | None = None
) -> IedModel:
    """`objects` are keyed by LD/LN.DO, or LD/LN.DO.SDO.

    `reports` are unbuffered blocks, keyed by LD/LN.NAME. Each lists its objects, with their constraints.
    """
    tree: dict[str, Any] = {}
    for reference, data_class in objects.items():
        *path, last = re.split(r"[/.]", reference)
        _branch(tree, path)[last] = data_class
    for reference in reports or {}:
        _branch(tree, re.split(r"[/.]", reference)[:2])
    root = Element("SCL", xmlns="http://www.iec.ch/61850/2003/SCL", version="2007", revision="B")
    server = SubElement(
        SubElement(SubElement(root, "IED", name="edgewatt"), "AccessPoint", name="AP1"), "Server"
    )
    templates = _Templates(SubElement(root, "DataTypeTemplates"))
    nodes = {}
    for domain, contents in tree.items():
        device = SubElement(server, "LDevice", inst=domain, ldName=domain)
        for name, members in ({"LLN0": {}} | contents).items():
            naming = _naming(name)
            kind = templates.node_type(naming["lnClass"], members)
            nodes[f"{domain}/{name}"] = SubElement(
                device, "LN0" if name == "LLN0" else "LN", naming, lnType=kind
            )
    for reference, listed in (reports or {}).items():
        node, _, name = reference.partition(".")
        _add_report(nodes[node], name, listed)
    return IedModel.from_scl(io.BytesIO(tostring(root)))  # type: ignore[arg-type]


def _branch(tree: dict[str, Any], path: Sequence[str]) -> dict[str, Any]:
    for part in path:
        tree = tree.setdefault(part, {})
    return tree


def _naming(node: str) -> dict[str, str]:
    match = re.fullmatch(r"(.*)([A-Z]{4})(\d+)", node)
    prefix, kind, number = match.groups() if match else ("", node, "")
    return {"prefix": prefix, "lnClass": kind, "inst": number}


def _add_report(node: Element, name: str, members: Sequence[tuple[str, str]]) -> None:
    data_set = SubElement(node, "DataSet", name=f"ds{name}")
    for reference, constraint in members:
        domain, member, path = re.split(r"[/.]", reference, maxsplit=2)
        naming = _naming(member)
        naming["lnInst"] = naming.pop("inst")
        SubElement(data_set, "FCDA", naming, ldInst=domain, doName=path, fc=constraint)
    block = SubElement(node, "ReportControl", name=name, datSet=f"ds{name}", confRev="1")
    SubElement(block, "TrgOps", dchg="true", qchg="true")
    SubElement(block, "OptFields", seqNum="true", dataSet="true", reasonCode="true")
    SubElement(block, "RptEnabled", max=str(REPORT_INSTANCES))


class _Templates:
    """Each method adds a type, and returns its id."""

    def __init__(self, section: Element) -> None:
        self._section = section

    def node_type(self, kind: str, members: Mapping[str, Any]) -> str:
        element = self._add("LNodeType", lnClass=kind)
        for name, member in members.items():
            SubElement(element, "DO", name=name, type=self._object_type(member))
        return element.attrib["id"]

    def _object_type(self, member: DataClass | Mapping[str, Any]) -> str:
        if isinstance(member, DataClass):
            return self._fill(self._add("DOType", cdc=member.name), "DA", member.attributes)
        element = self._add("DOType", cdc="WYE")
        for name, inner in member.items():
            SubElement(element, "SDO", name=name, type=self._object_type(inner))
        return element.attrib["id"]

    def _fill(self, element: Element, tag: str, attributes: Sequence[Attribute]) -> str:
        for each in attributes:
            keys = {"name": each.name, "fc": each.constraint, "count": str(each.count or "")}
            if isinstance(each.kind, str):
                keys["bType"] = each.kind
            else:
                keys |= {"bType": "Struct", "type": self._fill(self._add("DAType"), "BDA", each.kind)}
            keys[each.trigger] = "true"
            SubElement(element, tag, {key: value for key, value in keys.items() if key and value})
        return element.attrib["id"]

    def _add(self, tag: str, **keys: str) -> Element:
        return SubElement(self._section, tag, keys, id=f"type{len(self._section)}")
