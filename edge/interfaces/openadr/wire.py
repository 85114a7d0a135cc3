"""One exchange with the server. openleadr writes and validates the messages.

Its client is not used: that gives up on a server that is down, reads answers of any size, and follows
redirects. Nor is its parser, which turns the id 007 into 7 and a week into no time.
"""

import asyncio
from typing import Any
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import aiohttp
from openleadr import messaging

from edge.adapters.support import cause_of, printable
from edge.errors import EdgewattError
from edge.interfaces.openadr.signing import Signer
from edge.interfaces.posting import post
from edge.site.integrations import OpenAdr

MAX_BYTES = 2 << 20


def text(element: Element, path: str) -> str:
    """Namespaces are left out of the path. What is absent is empty."""
    return (element.findtext(_anywhere(path)) or "").strip()


def every(element: Element, path: str) -> list[Element]:
    return element.findall(_anywhere(path))


def name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _anywhere(path: str) -> str:
    return "/".join(f"{{*}}{step}" for step in path.split("/"))


class Wire:
    def __init__(self, client: aiohttp.ClientSession, settings: OpenAdr) -> None:
        self._client = client
        self._settings = settings
        certificate, key = settings.certificate, settings.private_key
        self._signer = Signer(certificate, key) if settings.sign and certificate and key else None

    async def ask(self, service: str, kind: str, **fields: Any) -> Element:
        """Raises `EdgewattError` unless the answer is a success, or a request of the server's own."""
        answer = await asyncio.to_thread(self._read, await self.tell(service, kind, **fields))
        if (code := text(answer, "eiResponse/responseCode")) and not code.startswith("2"):
            cause = printable(text(answer, "eiResponse/responseDescription")).rstrip(".")
            raise EdgewattError(f"it refuses {kind}: {code} {cause}. Check ven_name and the certificate.")
        return answer

    async def tell(self, service: str, kind: str, **fields: Any) -> bytes:
        body = await asyncio.to_thread(self._write, kind, _escaped(fields))
        url = f"{self._settings.url.rstrip('/')}/{service}"
        return await post(self._client, url, body, {"Content-Type": "application/xml"}, MAX_BYTES)

    def _write(self, kind: str, fields: dict[str, Any]) -> bytes:
        message: str = messaging.create_message(kind, **fields)
        return (self._signer.signed(message) if self._signer else message).encode()

    def _read(self, data: bytes) -> Element:
        try:
            tree: Element = messaging.validate_xml_schema(data)
            # With a second one, the signature could cover another message than the one that is read.
            (signed,) = tree.findall(".//{*}oadrSignedObject")
            (message,) = signed.findall("{*}*")
        except Exception as error:  # lxml raises many kinds
            raise EdgewattError(f"its answer is not OpenADR 2.0b: {cause_of(error)}. Check url.") from None
        if fingerprint := self._settings.vtn_fingerprint:
            try:
                messaging.validate_xml_signature(tree, fingerprint)
            except Exception:  # and so does signxml
                raise EdgewattError(
                    "its answer is not freshly signed with the key of vtn_fingerprint. "
                    "Check that, and that both clocks agree within 5 s."
                ) from None
        return message


def _escaped(value: Any) -> Any:
    """openleadr's templates escape nothing."""
    if isinstance(value, dict):
        return {key: _escaped(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_escaped(each) for each in value]
    return escape(value) if isinstance(value, str) else value
