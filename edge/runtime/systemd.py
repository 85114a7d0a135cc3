"""systemd's readiness and watchdog protocol. Outside systemd it does nothing."""

import contextlib
import os
import socket


class Systemd:
    def __init__(self) -> None:
        # Taken out of the environment, so that no child speaks for the service.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address

    def notify(self, **fields: object) -> None:
        if not self._address:
            return
        message = "\n".join(f"{key}={' '.join(str(value).split())}" for key, value in fields.items())
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(errors="replace"), self._address)
