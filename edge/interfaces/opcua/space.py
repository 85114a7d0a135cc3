"""The site's nodes in the server's address space."""

from collections.abc import Iterable
from datetime import UTC, datetime

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from edge.interfaces.opcua.points import Path, Point, converted

NAMESPACE_URI = "urn:edgewatt:site:1"  # it ends in the format's version
NAMESPACE = 2
COMMAND, REFUSAL = ("command",), ("refusal",)

# A variable that can be written: the command that this makes, and its key for the value.
_CONTROLS = {
    "manual_kw": ("manual", "kw"),
    "backup_soc": ("reserve", "backup_soc"),
    "mode": ("mode", "mode"),
    "policy": ("policy", "policy"),
}


def node_id(path: Path) -> ua.NodeId:
    text = "/".join(step.replace("%", "%25").replace("/", "%2F") for step in path)
    return ua.NodeId(ua.String(text), ua.Int16(NAMESPACE))


def command_of(path: Path) -> tuple[str, str, str] | None:
    """The action, the target and the key."""
    if path == ("state", "held_safe"):
        return "safe_state", "", "held"
    if len(path) == 4 and path[2] == "control" and path[3] in _CONTROLS:
        action, key = _CONTROLS[path[3]]
        return action, path[1], key
    return None


class Space:
    def __init__(self, server: Server) -> None:
        self.paths: dict[ua.NodeId, Path] = {}
        self._server = server
        self._nodes: dict[Path, ua.NodeId] = {(): ua.NodeId(ua.String("edgewatt"), ua.Int16(NAMESPACE))}
        self._shown: dict[Path, Point] = {}

    async def start(self) -> None:
        await self._server.register_namespace(NAMESPACE_URI)
        root = await self._server.nodes.objects.add_object(self._nodes[()], _name("edgewatt"))
        arguments = [
            ua.Argument(Name=name, DataType=ua.NodeId(ua.Int32(ua.VariantType.String.value)), ValueRank=-1)
            for name in ("action", "target", "request")
        ]
        await root.add_method(node_id(COMMAND), _name("command"), None, arguments, [])
        text = "Why this session's last write or call was refused. Read it; a subscription shows nothing."
        await self._add(Point(REFUSAL, "String", False, text, ""))

    async def show(self, points: Iterable[Point]) -> None:
        """A point that is not among them any more is removed."""
        earlier, self._shown, now = self._shown, {each.path: each for each in points}, datetime.now(UTC)
        for path, point in self._shown.items():
            if path not in earlier:
                await self._add(point)
            if point != earlier.get(path):
                await self._server.write_attribute_value(self._nodes[path], _data_value(point, now))
        if earlier.keys() - self._shown.keys():
            needed = {path[:end] for path in (*self._shown, REFUSAL) for end in range(len(path) + 1)}
            await self._remove(sorted(self._nodes.keys() - needed, reverse=True))

    async def _add(self, point: Point) -> None:
        for end in range(1, len(point.path) + 1):
            if (path := point.path[:end]) in self._nodes:
                continue
            parent, self._nodes[path] = self._server.get_node(self._nodes[path[:-1]]), node_id(path)
            self.paths[self._nodes[path]] = path
            if path != point.path:
                await parent.add_object(self._nodes[path], _name(path[-1]))
        kind = ua.VariantType[point.type]
        blank = ua.Variant([] if point.is_array else ua.get_default_value(kind), kind)
        node = await parent.add_variable(self._nodes[point.path], _name(point.path[-1]), blank)
        await node.write_attribute(
            AttributeIds.Description, ua.DataValue(ua.Variant(ua.LocalizedText(point.description)))
        )
        await node.write_value_rank(1 if point.is_array else -1)
        if point.is_array:
            any_length = ua.Variant([0], ua.VariantType.UInt32)
            await node.write_attribute(AttributeIds.ArrayDimensions, ua.DataValue(any_length))
        if command_of(point.path):
            await node.set_writable()

    async def _remove(self, paths: list[Path]) -> None:
        """asyncua's own way searches every node for references, and tells no subscriber."""
        space = self._server.iserver.aspace
        for path in paths:
            node = self._nodes.pop(path)
            gone = ua.DataValue(StatusCode=status("BadNodeIdUnknown"))
            await self._server.write_attribute_value(node, gone)
            parent = space[self._nodes[path[:-1]]]
            parent.references[:] = [each for each in parent.references if each.NodeId != node]
            del self.paths[node], space[node]


def status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(StatusCodes, name))


def _name(text: str) -> ua.QualifiedName:
    return ua.QualifiedName(text, NAMESPACE)


def _data_value(point: Point, now: datetime) -> ua.DataValue:
    stamp = ua.DateTime.fromtimestamp(now.timestamp(), UTC)
    if point.value is None:
        return ua.DataValue(StatusCode=status("BadNoData"), SourceTimestamp=stamp, ServerTimestamp=stamp)
    if point.is_array:
        value = [converted(point.type, each) for each in point.value]
    else:
        value = converted(point.type, point.value)
    return ua.DataValue(
        ua.Variant(value, ua.VariantType[point.type]),
        status("UncertainLastUsableValue" if point.is_doubted else "Good"),
        SourceTimestamp=stamp,
        ServerTimestamp=stamp,
    )
