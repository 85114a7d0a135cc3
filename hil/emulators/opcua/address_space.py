"""The few standard nodes that a client needs to connect and browse. The full set takes seconds to load."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

NAMESPACE = "urn:edgewatt:devices"

_CLASS = ua.NodeClass
# Name, class, parent, and the reference from that parent.
_STANDARD_NODES = (
    ("RootFolder", _CLASS.Object, "Null", "Null"),
    ("ObjectsFolder", _CLASS.Object, "RootFolder", "Organizes"),
    ("TypesFolder", _CLASS.Object, "RootFolder", "Organizes"),
    ("References", _CLASS.ReferenceType, "TypesFolder", "Organizes"),
    ("NonHierarchicalReferences", _CLASS.ReferenceType, "References", "HasSubtype"),
    ("HasTypeDefinition", _CLASS.ReferenceType, "NonHierarchicalReferences", "HasSubtype"),
    ("HierarchicalReferences", _CLASS.ReferenceType, "References", "HasSubtype"),
    ("Organizes", _CLASS.ReferenceType, "HierarchicalReferences", "HasSubtype"),
    ("HasChild", _CLASS.ReferenceType, "HierarchicalReferences", "HasSubtype"),
    ("HasSubtype", _CLASS.ReferenceType, "HasChild", "HasSubtype"),
    ("Aggregates", _CLASS.ReferenceType, "HasChild", "HasSubtype"),
    ("HasComponent", _CLASS.ReferenceType, "Aggregates", "HasSubtype"),
    ("HasProperty", _CLASS.ReferenceType, "Aggregates", "HasSubtype"),
    ("BaseObjectType", _CLASS.ObjectType, "TypesFolder", "Organizes"),
    ("BaseDataVariableType", _CLASS.VariableType, "TypesFolder", "Organizes"),
    ("Server", _CLASS.Object, "ObjectsFolder", "Organizes"),
)


def standard(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ObjectIds, name))


class AddressSpace:
    def __init__(self, server: InternalServer) -> None:
        self._server = server
        for name, node_class, parent, reference in _STANDARD_NODES:
            attributes = getattr(ua, f"{node_class.name}Attributes")()
            label = name.removesuffix("Folder")
            self._add(standard(name), label, node_class, standard(parent), reference, attributes)
        status = ua.ServerStatusDataType(StartTime=datetime.now(UTC), State=ua.ServerState.Running)
        variables: dict[str, Callable[[], ua.Variant]] = {
            "Server_NamespaceArray": lambda: ua.Variant(["http://opcfoundation.org/UA/", NAMESPACE]),
            "Server_ServerStatus": lambda: ua.Variant(status),
            "Server_ServerStatus_State": lambda: ua.Variant(status.State, ua.VariantType.Int32),
            "Server_ServerStatus_CurrentTime": lambda: ua.Variant(datetime.now(UTC)),
        }
        for name, present in variables.items():
            parent, _, label = name.rpartition("_")
            self.add_variable(standard(name), label, standard(parent), present())
            self._compute(standard(name), present)

    def add_object(self, node: ua.NodeId, name: str, parent: ua.NodeId | None = None) -> None:
        parent = parent or standard("ObjectsFolder")
        self._add(node, name, _CLASS.Object, parent, "Organizes", ua.ObjectAttributes(), "BaseObjectType")

    def add_variable(
        self, node: ua.NodeId, name: str, parent: ua.NodeId, value: ua.Variant, writable: bool = False
    ) -> None:
        attributes = ua.VariableAttributes(Value=value, DataType=ua.NodeId(ua.Int32(value.VariantType.value)))
        attributes.ValueRank = 1 if value.is_array else -1
        attributes.AccessLevel = attributes.UserAccessLevel = 0b11 if writable else 0b01
        self._add(node, name, _CLASS.Variable, parent, "HasComponent", attributes, "BaseDataVariableType")

    def _compute(self, node: ua.NodeId, present: Callable[[], ua.Variant]) -> None:
        self._server.aspace.set_attribute_value_callback(
            node, AttributeIds.Value, lambda *_: ua.DataValue(present())
        )

    def _add(
        self,
        node: ua.NodeId,
        name: str,
        node_class: ua.NodeClass,
        parent: ua.NodeId,
        reference: str,
        attributes: Any,
        definition: str = "Null",
    ) -> None:
        attributes.DisplayName = ua.LocalizedText(name)
        item = ua.AddNodesItem()
        item.RequestedNewNodeId, item.BrowseName = node, ua.QualifiedName(name, node.NamespaceIndex)
        item.ParentNodeId, item.ReferenceTypeId = parent, standard(reference)
        item.NodeClass, item.NodeAttributes, item.TypeDefinition = (
            node_class,
            attributes,
            standard(definition),
        )
        refused = list(self._server.node_mgt_service.try_add_nodes([item], check=False))
        assert not refused, f"{name} does not fit the address space"
