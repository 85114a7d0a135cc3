"""The battery's side of the protocol, in front of edgewatt's simulated batteries."""

import asyncio
from contextlib import suppress

from edgewatt_linebattery import LineBatteryLink
from hil.emulators.base import Emulator


class LineBatteryEmulator(Emulator):
    _port = 0
    _server: asyncio.Server

    async def start(self) -> None:
        self._writers: list[asyncio.StreamWriter] = []
        self._server = await asyncio.start_server(self._serve, self.host, self._port)
        self._port = self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.sleep(0.01)

    def link(self, name: str) -> LineBatteryLink:
        bank = list(self.devices).index(name) + 1
        return LineBatteryLink(protocol="linebattery", host=self.host, port=self._port, bank=bank)

    async def publish(self) -> None:
        """Each answer is made from the present report, so there is nothing to send."""

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.append(writer)
        with suppress(ConnectionError):
            async for line in reader:
                writer.write(f"{self._answer(line.decode().split())}\n".encode())
        writer.close()

    def _answer(self, words: list[str]) -> str:
        banks = {str(number): device for number, device in enumerate(self.devices.values(), 1)}
        match words:
            case ["READ", bank] if bank in banks:
                report = banks[bank].report
                return f"OK {-1000 * (report.kw or 0):.0f} {100 * (report.soc or 0):.1f}"
            case ["HOLD", bank, watts, seconds] if bank in banks:
                banks[bank].command(-float(watts) / 1000, float(seconds))
            case ["FREE", bank] if bank in banks:
                banks[bank].command(None)
            case _:
                return "ERROR"
        return "OK"
