"""What is usual at each time of day."""

from typing import Any

import numpy as np

from edge.arrays import Floats

DAY_S = 86400


class Profile:
    """A running mean for each slot. It forgets by samples, not by date, so no gap or wrong clock wipes it."""

    def __init__(self, slots: int) -> None:
        self.means: Floats = np.full(slots, np.nan)
        self._counts = [0] * slots

    def learn(self, slot: int, value: float, memory: float) -> None:
        """A plain mean of the first `memory` samples; from then on, older ones fade."""
        count = self._counts[slot] = self._counts[slot] + 1
        mean = self.means[slot]
        self.means[slot] = value if count == 1 else mean + (value - mean) / min(count, memory)

    def state(self) -> dict[str, Any]:
        return {"means": np.nan_to_num(self.means).tolist(), "counts": list(self._counts)}

    def restore(self, state: dict[str, Any]) -> None:
        """A profile that was kept at another step is resampled."""
        means, counts = np.array(state["means"], dtype=float), np.array(state["counts"], dtype=int)
        if not (len(means) == len(counts) > 0 and np.isfinite(means).all() and (counts >= 0).all()):
            raise ValueError("the stored profile is damaged")
        slots = len(self.means)
        pieces = int(np.lcm(slots, len(means))) // len(means)
        means, counts = (np.repeat(each, pieces).reshape(slots, -1) for each in (means, counts))
        self._counts = counts.min(axis=1).tolist()
        self.means = np.where(counts.min(axis=1) > 0, means.mean(axis=1), np.nan)
