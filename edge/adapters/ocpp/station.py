"""One charging station: its connection, and our answers to what it says."""

import asyncio
import itertools
import time
from collections.abc import Callable
from contextlib import suppress

from edge.adapters.ocpp.connector import Connector
from edge.adapters.ocpp.rpc import Payload, Rpc, format_time, section
from edge.adapters.support import printable
from edge.devices.links import OcppLink

_HEARTBEAT_S = 60
_MAX_TRANSACTIONS = 256
_ONLY_ACKNOWLEDGED = (
    *("StatusNotification", "MeterValues", "StopTransaction", "TransactionEvent", "NotifyEvent"),
    *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "LogStatusNotification"),
    *("SecurityEventNotification", "NotifyReport", "NotifyChargingLimit", "ClearedChargingLimit"),
)

_transaction_ids = itertools.count(int(time.time()))  # so that a restart repeats none


class Station:
    def __init__(self, link: OcppLink, clock: Callable[[], float]) -> None:
        self.link = link
        self.clock = clock
        self.rpc: Rpc | None = None
        self.identity = link.station
        self.starts = 0  # connections and boots, after each of which it may have lost its profiles
        self.refusal: str | None = None  # why its last attempt to connect was turned away
        self.connectors: dict[int, Connector] = {}
        self._transactions: dict[str, int] = {}  # the connector of each
        self._changed = asyncio.Event()

    def attach(self, rpc: Rpc | None) -> None:
        self.rpc, self.refusal = rpc, None
        self.starts += 1
        self._changed.set()

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not condition():
                    self._changed.clear()
                    await self._changed.wait()
        return bool(condition())

    def handle(self, action: str, payload: Payload) -> Payload | None:
        self._changed.set()
        self._learn(action, payload)
        now = format_time(time.time())
        if action == "BootNotification":
            return {"status": "Accepted", "currentTime": now, "interval": _HEARTBEAT_S}
        if action == "Heartbeat":
            return {"currentTime": now}
        if action == "StartTransaction":
            return {"transactionId": next(_transaction_ids) % 2**31, **self._verdict(payload)}
        if action in ("Authorize", "TransactionEvent") and ("idTag" in payload or "idToken" in payload):
            return self._verdict(payload)
        if action == "NotifyEVChargingNeeds":
            return {"status": "Accepted"}
        if action == "DataTransfer":
            return {"status": "UnknownVendorId"}
        return {} if action in _ONLY_ACKNOWLEDGED else None

    def _verdict(self, payload: Payload) -> Payload:
        card = str(payload.get("idTag") or section(payload.get("idToken")).get("idToken")).lower()
        is_known = self.link.cards is None or card in map(str.lower, self.link.cards)
        key = "idTagInfo" if self.rpc and self.rpc.version == "1.6" else "idTokenInfo"
        return {key: {"status": "Accepted" if is_known else "Invalid"}}

    def _learn(self, action: str, payload: Payload) -> None:
        if action == "BootNotification":
            about = section(payload.get("chargingStation"))
            maker = payload.get("chargePointVendor") or about.get("vendorName") or ""
            self.identity = printable(
                f"{maker} {payload.get('chargePointModel') or about.get('model') or ''}"
            )
            self.starts += 1
        transaction = section(payload.get("transactionInfo"))
        if (connector := self._connector_of(payload, str(transaction.get("transactionId")))) is None:
            return
        now, stamp = self.clock(), payload.get("timestamp")
        if action == "StatusNotification":
            connector.take_state(payload.get("status") or payload.get("connectorStatus"), stamp, now)
        elif action == "NotifyEVChargingNeeds":
            connector.take_needs(section(payload.get("chargingNeeds")))
        elif action == "MeterValues":
            connector.take_samples(payload.get("meterValue"), now)
        elif action == "TransactionEvent" and not payload.get("offline"):
            has_ended = payload.get("eventType") == "Ended"
            connector.take_state("Idle" if has_ended else transaction.get("chargingState"), stamp, now)
            if not has_ended:  # whose samples are of the whole charge
                connector.take_samples(payload.get("meterValue"), now)

    def _connector_of(self, payload: Payload, transaction: str) -> Connector | None:
        """Only a transaction's first event need say where it is."""
        number = payload.get("evseId", section(payload.get("evse")).get("id", payload.get("connectorId")))
        if type(number) is not int:
            only = next(iter(self.connectors)) if len(self.connectors) == 1 else None
            number = self._transactions.get(transaction, only) if "transactionInfo" in payload else None
        elif "transactionInfo" in payload:
            self._transactions[transaction] = number
            if len(self._transactions) > _MAX_TRANSACTIONS:
                del self._transactions[next(iter(self._transactions))]
        return self.connectors.get(number or 0)
