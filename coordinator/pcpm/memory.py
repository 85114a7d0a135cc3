"""What has been agreed. It outlives a restart: a gateway may still be carrying it out."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from coordinator.feeder.memory import write_whole
from coordinator.network.model import Complexes
from coordinator.networked.profiles import Window
from edge.errors import InputError
from edge.messages.pcpm import Prices, Schedule
from edge.series.series import Series


class Agreed(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    schedule: Schedule
    until: float
    before: dict[str, float] = {}  # a local controller's states, by part, at the start
    states: dict[str, list[float]] = {}  # and at each step's end

    @model_validator(mode="after")
    def _is_even(self) -> Self:
        if any(len(each) != len(self.schedule.kw) for each in self.states.values()):
            raise ValueError("its states differ in length from its schedule")
        return self

    def kva(self, window: Window, otherwise: Complexes) -> Complexes:
        """The schedule for as long as it holds."""
        kw, kvar = (self._series().sample(column, *window) for column in ("kw", "kvar"))
        return np.where((window.starts < self.until) & np.isfinite(kw), kw + 1j * kvar, otherwise)

    def states_at(self, time: float) -> dict[str, float]:
        """None are known once it has run out."""
        steps = (time - self.schedule.start) / self.schedule.step_s
        if not steps.is_integer() or not 0 <= steps <= len(self.schedule.kw) or time > self.until:
            return {}
        return {name: each[int(steps) - 1] for name, each in self.states.items()} if steps else self.before

    def kwh(self, start: float, end: float) -> float:
        """What it takes between two times; negative if they are the other way round."""
        schedule = self.schedule
        window = Window(schedule.start, schedule.step_s, len(schedule.kw))
        shares = window.shares(min(start, end), min(max(start, end), self.until))
        return float(np.sign(end - start) * (shares @ schedule.kw) * window.hours)

    def _series(self) -> Series:
        schedule = self.schedule
        columns = {"kw": np.array(schedule.kw), "kvar": np.array(schedule.kvar)}
        return Series(schedule.start, schedule.step_s, columns)


class Memory(BaseModel):
    version: Literal[1] = 1
    sequence: int = 0  # of the last order to a gateway
    agreed: dict[str, Agreed] = {}  # by device

    @classmethod
    def open(cls, path: Path) -> "Memory":
        try:
            memory = cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            memory = cls()
        except (OSError, ValidationError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is damaged, or of another version"
            raise InputError(f"{path}: cannot be read: {cause}. Remove it, or name another folder.") from None
        memory.write(path)
        return memory

    def write(self, path: Path) -> None:
        write_whole(path, self.model_dump_json())


def window_of(prices: Prices) -> Window:
    return Window(prices.start, prices.step_s, len(prices.active))
