"""A series file that something else keeps up to date, such as a daily download of prices."""

import asyncio
from datetime import tzinfo
from pathlib import Path

from edge.series.series import Series
from edge.textfile import file_version


class SeriesFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._version: tuple[int, ...] | None = None

    async def read_if_changed(self, zone: tzinfo) -> Series | None:
        """Raises `InputError` once for each version that cannot be read."""
        return await asyncio.to_thread(self._read_if_changed, zone)

    def _read_if_changed(self, zone: tzinfo) -> Series | None:
        from edge.series.reader import read_series  # only a site that needs it pays its memory

        if (version := file_version(self.path)) == self._version:
            return None
        self._version = version
        return read_series(self.path, zone)
