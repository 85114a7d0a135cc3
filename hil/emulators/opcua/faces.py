"""The nodes of an emulated device: our convention's, or its profile's."""

import math
from collections.abc import Iterator

from asyncua import ua

from edge.adapters.convention import VERSION, Command, command_length
from edge.adapters.opcua import SIGNAL_NODES
from edge.adapters.opcua.profile_adapter import is_node_id, variant_of
from edge.adapters.profiles.places import Place
from edge.adapters.signals import FLAGS, as_number, to_signals
from edge.errors import InputError
from hil.emulators.commands import identity_of, obey
from hil.emulators.opcua.address_space import AddressSpace
from hil.emulators.profiled import ProfiledDevice
from hil.plant import PlantDevice

OURS = 1  # the index of our namespace

Values = Iterator[tuple[ua.NodeId, ua.Variant | None]]


def _node(*names: str) -> ua.NodeId:
    return ua.NodeId(ua.String(".".join(names)), ua.Int16(OURS))


def _zero_of(place: Place) -> ua.Variant:
    """Of its stated type, or else of the type of its constant."""
    constant = getattr(place, "value", None)
    return variant_of(place, 0 if constant is None else type(constant)())


class ByConvention:
    def __init__(self, device: PlantDevice) -> None:
        self._device = device
        signals = to_signals(device.report, device.spec.kind)
        self._signals = {name: _node(device.name, SIGNAL_NODES[name]) for name in signals}
        self._clock, self._command = _node(device.name, "ClockS"), _node(device.name, "Command")
        self._command_length = command_length(device.spec)

    def add_nodes(self, space: AddressSpace) -> None:
        device = self._device
        space.add_object(_node(device.name), device.name)
        variables = {
            "Version": ua.Variant(VERSION, ua.VariantType.UInt16),
            "Identity": ua.Variant(identity_of(device)),
            "HasTimer": ua.Variant(device.traits.has_timer),
            "ResolutionKw": ua.Variant(float(device.traits.resolution_kw)),
            "ClockS": ua.Variant(0.0),
        } | {SIGNAL_NODES[name]: ua.Variant(False if name in FLAGS else 0.0) for name in self._signals}
        if device.spec.kind != "meter":
            variables["Command"] = ua.Variant([math.nan] * self._command_length)
        for name, value in variables.items():
            space.add_variable(
                _node(device.name, name), name, _node(device.name), value, writable=name == "Command"
            )

    def values(self) -> Values:
        for name, value in to_signals(self._device.report, self._device.spec.kind).items():
            yield (
                self._signals[name],
                None if value is None else ua.Variant(value if name in FLAGS else float(value)),
            )
        yield self._clock, ua.Variant(float(self._device.time))

    def write(self, node: ua.NodeId, value: ua.Variant) -> str:
        if node != self._command:
            return "BadNotWritable"
        numbers = value.Value
        if (
            not isinstance(numbers, list)
            or [type(each) for each in numbers] != [float] * self._command_length
        ):
            return "BadTypeMismatch"
        return "BadInvalidArgument" if obey(self._device, Command(*map(as_number, numbers))) else "Good"


class ByProfile:
    def __init__(self, device: ProfiledDevice) -> None:
        self._device = device
        self._name = device.device.name
        self._steps = {self._node_of(step.node): step for step in device.steps}
        self._written: dict[ua.NodeId, ua.Variant] = {}

    def _node_of(self, path: str | None) -> ua.NodeId:
        if is_node_id(str(path)):
            raise InputError(f"{self._name}: {path} cannot be emulated. Name it by its browse path.")
        return _node(self._name, str(path))

    def add_nodes(self, space: AddressSpace) -> None:
        added = {_node(self._name)}
        space.add_object(_node(self._name), self._name)
        for _, place in self._device.role.places():
            parent, names = _node(self._name), str(place.node).split("/")
            for depth, name in enumerate(names, 1):
                if (node := self._node_of("/".join(names[:depth]))) not in added:
                    added.add(node)
                    if depth < len(names):
                        space.add_object(node, name, parent)
                    else:
                        space.add_variable(node, name, parent, _zero_of(place), node in self._steps)
                parent = node

    def values(self) -> Values:
        yield from self._written.items()
        for place, raw in self._device.raws():
            yield self._node_of(place.node), None if raw is None else variant_of(place, raw)

    def write(self, node: ua.NodeId, value: ua.Variant) -> str:
        if (step := self._steps.get(node)) is None:
            return "BadNotWritable"
        if value.is_array or value.VariantType != _zero_of(step).VariantType:
            return "BadTypeMismatch"
        self._written[node] = value
        self._device.take({step.key: value.Value})
        return "Good"


Face = ByConvention | ByProfile
