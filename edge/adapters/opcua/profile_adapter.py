"""A device with nodes of its maker's own, which a profile describes."""

from collections.abc import Mapping, Sequence

from asyncua import ua
from asyncua.client.client import Client

from edge.adapters.base import Context
from edge.adapters.opcua.session import Session, children_of, good_value, read_request, write_value
from edge.adapters.profiles.adapter import ProfileAdapter
from edge.adapters.profiles.decoding import Value, signals_of
from edge.adapters.profiles.orders import Write
from edge.adapters.profiles.places import Place, Raw
from edge.adapters.support import printable
from edge.devices import Device
from edge.devices.links import OpcUaLink, parse_node_id
from edge.errors import DeviceError

_TYPES = {"int16": "Int16", "uint16": "UInt16", "int32": "Int32", "uint32": "UInt32", "int64": "Int64"}
_TYPES |= {"uint64": "UInt64", "float32": "Float", "float64": "Double", "bool": "Boolean", "text": "String"}


class OpcUaProfileAdapter(ProfileAdapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, OpcUaLink)
        self._link = device.link
        self._session = Session(device.link)
        self._nodes: dict[str | None, ua.NodeId] = {}
        self.place = self._session.place

    async def close(self) -> None:
        await super().close()
        await self._session.close()

    async def _open(self) -> None:
        await self._session.open()
        async with self._session.talking("browse it", "Check the link's node, and the profile's") as client:
            start = await self._session.resolve(client, self._link.node)
            browsed: dict[ua.NodeId, dict[str, ua.NodeId]] = {}
            for _, place in self.role.places():
                self._nodes[place.node] = await self._find(client, start, str(place.node), browsed)

    async def _find(
        self, client: Client, node: ua.NodeId, path: str, browsed: dict[ua.NodeId, dict[str, ua.NodeId]]
    ) -> ua.NodeId:
        if is_node_id(path):
            return await self._session.resolve(client, path)
        for name in path.split("/"):
            children = browsed[node] = browsed.get(node) or await children_of(client, node)
            if name not in children:
                raise DeviceError(
                    f"{self.place}: it has no {path}. In place of {name}, use one of "
                    f"{printable(', '.join(children))}."
                )
            node = children[name]
        return node

    def _is_open(self) -> bool:
        return self._session.is_open

    async def _raws(self, places: Sequence[Place]) -> dict[str | None, object]:
        async with self._session.talking("read it", "Check the server and the network") as client:
            values = await client.uaclient.read(read_request([self._nodes[place.node] for place in places]))
            if not any(good_value(value) is not None for value in values) and values[0].StatusCode:
                values[0].StatusCode.check()
            return {place.node: good_value(value) for place, value in zip(places, values, strict=True)}

    async def _fetch(self) -> tuple[Mapping[str, Value], float]:
        raws = await self._raws(self.role.points)
        return signals_of(self.role, lambda point: point.meaning(raws[point.node])), 0.0

    async def _read_back(self, place: Place) -> object:
        return (await self._raws([place]))[place.node]

    async def _send(self, writes: Sequence[Write]) -> None:
        """One at a time, since a server may carry out the writes of one request in any order."""
        for step, raw in writes:
            remedy = "Check its type in the profile, and that this user may write it"
            async with self._session.talking(f"write {step.node}", remedy) as client:
                await write_value(client, self._nodes[step.node], variant_of(step, raw))


def is_node_id(text: str) -> bool:
    try:
        parse_node_id(text)
    except ValueError:
        return False
    return True


def variant_of(place: Place, raw: Raw) -> ua.Variant:
    kind = place.type or ("bool" if isinstance(raw, bool) else "text" if isinstance(raw, str) else "float64")
    convert = int if "int" in kind else float if "float" in kind else bool if kind == "bool" else str
    return ua.Variant(convert(raw), ua.VariantType[_TYPES[kind]])
