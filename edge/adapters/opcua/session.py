"""One session with a server, whose every failure is a `DeviceError`."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.attribute_ids import AttributeIds
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from edge.adapters.support import cause_of, printable, read_file, read_password, silence
from edge.devices.links import OpcUaLink, parse_node_id
from edge.errors import DeviceError

# A PLC has few sessions, so one that we could not close must soon expire. The probe keeps a live one.
_SESSION_TIMEOUT_MS = 30_000
_PROBE_S = 10.0
_GOODBYE_S = 0.25

silence("asyncua")


class Session:
    def __init__(self, link: OpcUaLink) -> None:
        self.place = f"{link.node} at {link.url}"
        self._link = link
        self._client: Client | None = None
        self._goodbye: asyncio.Task[None] | None = None

    @property
    def is_open(self) -> bool:
        protocol = self._client.uaclient.protocol if self._client else None
        return protocol is not None and not protocol.is_closed

    async def open(self) -> None:
        await self.close()
        self._client = client = Client(self._link.url, self._link.timeout, watchdog_intervall=_PROBE_S)
        client.name = client.description = "edgewatt"
        client.session_timeout = _SESSION_TIMEOUT_MS
        async with self.talking("connect", "Check the url and the login, and that the server trusts us"):
            await _set_login(client, self._link)
            try:
                await client.connect()
            except AssertionError:  # asyncua's word for a secure channel that was answered with a fault
                raise ConnectionError("it refused our certificate") from None

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is None:
            return
        # In a task of its own, because it swallows cancellation. Cutting the socket ends it.
        self._goodbye = asyncio.create_task(_disconnect(client))
        try:
            await asyncio.wait([self._goodbye], timeout=min(_GOODBYE_S, self._link.timeout / 2))
        finally:
            if (protocol := client.uaclient.protocol) and protocol.transport:
                protocol.transport.abort()
        await asyncio.wait([self._goodbye])

    async def resolve(self, client: Client, node_id: str) -> ua.NodeId:
        namespace, identifier = parse_node_id(node_id)
        if isinstance(namespace, str):
            known = await client.get_namespace_array()
            if namespace not in known:
                raise DeviceError(
                    f"{self.place}: the server has no such namespace. "
                    f"Use one of {printable(', '.join(known))}."
                )
            namespace = known.index(namespace)
        node = client.get_node(ua.NodeId(identifier, namespace))  # type: ignore[arg-type]
        await node.read_browse_name()  # browsing an unknown node only finds nothing
        return node.nodeid

    @asynccontextmanager
    async def talking(self, action: str, remedy: str) -> AsyncIterator[Client]:
        if self._client is None:
            raise DeviceError(f"{self.place}: not connected.")
        task = asyncio.current_task()
        cancellations = task.cancelling() if task else 0
        try:
            yield self._client
            if task and task.cancelling() > cancellations:  # asyncua swallows one that meets an answer
                raise asyncio.CancelledError
        except DeviceError:
            raise
        except Exception as error:  # asyncua raises many kinds on a corrupt answer
            raise DeviceError(f"{self.place}: cannot {action}: {cause_of(error)}. {remedy}.") from None


async def _set_login(client: Client, link: OpcUaLink) -> None:
    if link.username:
        client.set_user(link.username)
        client.set_password(read_password(link) or "")
    if link.certificate and link.private_key and link.server_certificate:
        ours = _certificate("certificate", link.certificate)
        theirs = _certificate("server_certificate", link.server_certificate)
        # A server refuses a client whose URI is not the one in its certificate.
        with suppress(x509.ExtensionNotFound, IndexError):
            names = ours.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        read_file("private_key", link.private_key)
        await client.set_security(
            SecurityPolicyBasic256Sha256,
            ours.public_bytes(Encoding.DER),
            link.private_key,
            server_certificate=theirs.public_bytes(Encoding.DER),
        )


def _certificate(key: str, path: str) -> x509.Certificate:
    data = read_file(key, path)
    load = x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError:
        raise DeviceError(f"{key}: {path} is not a certificate. Give one in PEM or DER form.") from None


async def _disconnect(client: Client) -> None:
    with suppress(Exception):
        await client.disconnect()


async def children_of(client: Client, node: ua.NodeId) -> dict[str, ua.NodeId]:
    """By browse name, in any namespace."""
    children = await client.get_node(node).get_children_descriptions()
    return {
        child.BrowseName.Name: ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
        for child in children
    }


async def write_value(client: Client, node: ua.NodeId, value: ua.Variant) -> None:
    write = ua.WriteValue(node, AttributeIds.Value, Value=ua.DataValue(value))
    (result,) = await client.uaclient.write(ua.WriteParameters([write]))
    result.check()


def read_request(nodes: list[ua.NodeId]) -> ua.ReadParameters:
    return ua.ReadParameters(NodesToRead=[ua.ReadValueId(node, AttributeIds.Value) for node in nodes])


def is_good(value: ua.DataValue) -> bool:
    return value.StatusCode is None or value.StatusCode.is_good()


def good_value(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value and is_good(value) else None
