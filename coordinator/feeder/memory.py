"""What the coordinator has allowed each site. It outlives a restart: a silent site may still use it."""

import os
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from coordinator.feeder.prospect import HOUR_S
from edge.arrays import Floats
from edge.errors import InputError
from edge.messages.feeder import OrderMessage


class Memory(BaseModel):
    version: Literal[1] = 1
    sequence: int = 0
    allowed: dict[str, list[OrderMessage]] = {}  # the range of each order that a site may still hold

    @classmethod
    def read(cls, path: Path) -> "Memory":
        try:
            return cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return cls()
        except (OSError, ValidationError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is damaged, or of another version"
            raise InputError(f"{path}: cannot be read: {cause}. Remove it, or name another folder.") from None

    def write(self, path: Path) -> None:
        """It is on the disk, whole, before any order leaves."""
        write_whole(path, self.model_dump_json())

    def forget(self, site: str, acknowledged: int, time: float) -> None:
        """Orders that have expired, or that the site has replaced."""
        kept = self.allowed.get(site, [])
        self.allowed[site] = [each for each in kept if each.sequence >= acknowledged and each.expires > time]

    def range_kw(
        self, site: str, default_kw: tuple[float, float], start: float, steps: int
    ) -> tuple[Floats, Floats]:
        """All that a site may do without a new order."""
        low_kw, high_kw = np.full(steps, default_kw[0]), np.full(steps, default_kw[1])
        for each in self.allowed.get(site, ()):
            order = each.order().over(start, HOUR_S, steps)
            low_kw, high_kw = (
                np.fmin(low_kw, order.column("lowest_kw")),
                np.fmax(high_kw, order.column("highest_kw")),
            )
        return low_kw, high_kw


def write_whole(path: Path, text: str) -> None:
    """After a crash the file is the old one or the new one."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with (draft := path.with_suffix(".new")).open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another --state-dir."
        ) from None
