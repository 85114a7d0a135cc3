"""An MQTT broker for the bench: mosquitto where it is installed, else one inside this process."""

import asyncio
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from edge.adapters.support import silence
from edge.errors import EdgewattError
from hil.emulators.ports import reserve

_START_TIMEOUT_S = 10.0
_POLL_S = 0.005

# Ends mosquitto when its standard input closes, which happens however this process dies.
_WATCHER = """
exec 3<&0
"$0" -c "$1" & broker=$!
{ read -r _ <&3; kill $broker; } & watcher=$!
wait $broker
kill $watcher 2>/dev/null
wait
"""


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


class Broker:
    """It takes any client with no login. Starting it again reuses its port, as a restart does."""

    def __init__(self, host: str = "127.0.0.1", embedded: bool | None = None, port: int = 0) -> None:
        self.host = host
        self.port = port
        self._program = None if embedded else find_mosquitto()
        if embedded is False and self._program is None:
            raise EdgewattError("mosquitto is not installed. On Debian: apt install mosquitto.")
        self.kind = "mosquitto" if self._program else "embedded"
        self._process: subprocess.Popen[bytes] | None = None
        self._embedded: Any = None

    async def start(self) -> None:
        if self._process or self._embedded:
            return
        with reserve(self.host, self.port) as reservation:
            self.port = reservation.getsockname()[1]
        try:
            await (self._start_mosquitto(self._program) if self._program else self._start_embedded())
        except BaseException:
            await self.stop()
            raise

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process and process.stdin:
            process.stdin.close()
            await asyncio.to_thread(process.wait)
        embedded, self._embedded = self._embedded, None
        if embedded:
            await embedded.shutdown()

    async def _start_mosquitto(self, program: str) -> None:
        with (
            tempfile.TemporaryDirectory(prefix="edgewatt-broker-") as folder,
            tempfile.TemporaryFile() as log,
        ):
            settings = Path(folder, "mosquitto.conf")
            settings.write_text(
                f"listener {self.port} {self.host}\nallow_anonymous true\nset_tcp_nodelay true\n"
                "persistence false\nlog_dest stderr\nlog_type error\nconnection_messages false\n"
            )
            # Its own session keeps Ctrl-C from it, so that a controller can still release its devices.
            self._process = process = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHER, program, settings],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            for _ in range(round(_START_TIMEOUT_S / _POLL_S)):
                if process.poll() is not None:
                    break
                if await self._is_listening():
                    return
                await asyncio.sleep(_POLL_S)
            log.seek(0)
            cause = " ".join(log.read(500).decode(errors="replace").split()) or "it gave no reason"
        raise EdgewattError(f"{program} did not start on {self.host}:{self.port}: {cause}.")

    async def _is_listening(self) -> bool:
        try:
            transport, _ = await asyncio.get_running_loop().create_connection(
                asyncio.Protocol, self.host, self.port
            )
        except OSError:
            return False
        transport.abort()
        return True

    async def _start_embedded(self) -> None:
        from amqtt.broker import Broker as AmqttBroker  # slow to import, and seldom needed

        silence("amqtt", "transitions")
        broker = AmqttBroker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{self.host}:{self.port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
                "session_expiry_interval": 0,
            }
        )
        await broker.start()
        self._embedded = broker
