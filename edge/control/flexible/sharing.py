"""The guard of the flexible devices: it shares out what the connection, its phases and the panels can carry.

Loads are served by priority, then the chargers get equal currents. Batteries and generators count with all
that they can keep up, so nothing is shed that they could serve.
"""

import math
from collections.abc import Mapping
from itertools import groupby

from edge.control.flexible.wish import Wish
from edge.control.view import View
from edge.devices import Setpoint

TOTAL, PEAK, NO_BATTERY = "import limit", "month's peak", "rule against the battery charging cars"
SUSTAIN_S = 30.0  # a battery must last until a car or a load has given way
RESTART_ROOM = 1.05  # what was shed needs this much room to return, so that it does not flicker


class Sharing:
    def __init__(self, view: View, wishes: Mapping[str, Wish], cycle_s: float) -> None:
        self._view = view
        self._site = view.site
        self._wishes = wishes
        self._cycle_s = cycle_s
        self._taken_kw = 0.0
        self._room: dict[str, float] = {}
        self._setpoints: dict[str, Setpoint] = {}

    def run(self) -> dict[str, Setpoint]:
        site, view = self._site, self._view
        sources = {
            name: wish for name, wish in self._wishes.items() if name in site.generators or wish.kw < 0
        }
        supply_kw = self._supply_kw()
        import_kw = self._open_room(supply_kw | {name: self._most_output_kw(name) for name in sources})
        for name, seen in view.flexible.items():
            if seen.ignoring and name not in sources:
                self._take(self._uses(name, seen.phases, 1.0), max(seen.kw - self._wishes[name].kw, 0.0))
        loads = sorted(
            self._wishes.keys() & site.loads.keys(), key=lambda name: (-site.loads[name].priority, name)
        )
        for _, names in groupby(loads, key=lambda name: site.loads[name].priority):
            self._serve_loads(list(names))
        if not site.rules.battery_to_car and not view.islanded:
            batteries_kw = -sum(supply_kw[name] for name in view.batteries)
            self._room[NO_BATTERY] = max(self._room[TOTAL] - batteries_kw, view.range_kw[1])
        self._serve_chargers([name for name in self._wishes if name in site.chargers and name not in sources])
        self._run_sources(sources, import_kw)
        return self._setpoints

    def _supply_kw(self) -> dict[str, float]:
        """The powers of batteries and PV when they give all that is certain."""
        view, fleet = self._view, self._view.fleet()
        for name, pv in view.pvs.items():
            fleet.place(name, -pv.available_kw)
        for name, battery in view.batteries.items():
            lasting_kw = -battery.spare_kwh * 3600 / max(SUSTAIN_S, self._cycle_s)
            fleet.place(name, battery.kw if battery.ignoring else 0.0)
            if not battery.ignoring:
                fleet.shift([name], lasting_kw)
        return fleet.kw

    def _most_output_kw(self, name: str) -> float:
        if generator := self._site.generators.get(name):
            return max(self._present_kw(name) - generator.ramp_kw(self._cycle_s), -generator.most_kw)
        return self._wishes[name].kw

    def _present_kw(self, name: str) -> float:
        """A ramp goes on from the last setpoint, unless the generator did not follow it."""
        seen = self._view.flexible[name]
        return min(seen.kw if seen.order_kw is None or seen.ignoring else seen.order_kw, 0.0)

    def _open_room(self, supply_kw: Mapping[str, float]) -> float:
        """Returns the import that the load alone would cause, with all that supply."""
        view = self._view
        import_kw = view.load_kw + sum(supply_kw.values())
        self._room = {
            TOTAL: view.range_kw[1] - import_kw,
            PEAK: view.peak_kw - import_kw,
            NO_BATTERY: math.inf,
        }
        for circuit in view.circuits:
            supply_a = sum(kw * circuit.amps_per_kw(self._site, name) for name, kw in supply_kw.items())
            self._room[circuit.label] = circuit.limit_a - circuit.other_a - supply_a
        return import_kw

    def _uses(self, name: str, phases: int | None, uptake: float) -> dict[str, float]:
        """What one kW of its setpoint takes of each limit. A car may draw its whole current on a phase."""
        is_charger = name in self._site.chargers
        uses = {TOTAL: uptake, PEAK: uptake, NO_BATTERY: uptake * is_charger}
        for circuit in self._view.circuits:
            uses[circuit.label] = circuit.amps_per_kw(self._site, name, phases) * (
                1 if is_charger else uptake
            )
        return {limit: use for limit, use in uses.items() if use}

    def _most(self, uses: Mapping[str, float], waits_for_peak: bool) -> tuple[float, str | None]:
        """How many times these uses still fit, and the limit that says so."""
        fits = [
            (max(self._room[key], 0.0) / use, key)
            for key, use in uses.items()
            if waits_for_peak or key != PEAK
        ]
        return min(fits) if fits else (math.inf, None)

    def _take(self, uses: Mapping[str, float], times: float) -> None:
        for limit, use in uses.items():
            self._room[limit] -= use * times
        self._taken_kw += uses.get(TOTAL, 0.0) * times

    def _serve_loads(self, names: list[str]) -> None:
        """Loads of one priority give way alike. Stepped ones go first, and the others use what they leave."""
        loads, wishes = self._site.loads, self._wishes
        uses = {name: self._uses(name, None, 1.0) for name in names}
        wanted_kw = {name: wishes[name].kw * wishes[name].uptake for name in names}
        waiting = sorted(names, key=lambda name: loads[name].steps is None)
        while waiting:
            name, wish = waiting[0], wishes[waiting[0]]
            together = {key: sum(uses[n].get(key, 0.0) * wanted_kw[n] for n in waiting) for key in uses[name]}
            share, limit = self._most({key: use for key, use in together.items() if use}, wish.waits_for_peak)
            kw = wish.kw
            if share < 1:
                room_kw = self._most(uses[name], wish.waits_for_peak)[0]
                kw = loads[name].level_kw(
                    min(room_kw, wish.kw) if loads[name].steps else share * wanted_kw[name]
                )
            seen = self._view.flexible[name]
            if loads[name].steps and seen.limited and kw > (seen.order_kw or 0.0):
                room_kw, limit = self._most(uses[name], wish.waits_for_peak)
                if room_kw < RESTART_ROOM * min(kw, wanted_kw[name]) or seen.resting:
                    kw = seen.order_kw or 0.0
            self._take(uses[name], min(kw, wanted_kw[name]))
            self._setpoints[name] = Setpoint(kw, wish.reason, (limit or TOTAL) if kw < wish.kw else None)
            waiting.pop(0)

    def _serve_chargers(self, names: list[str]) -> None:
        chargers, wishes = self._site.chargers, self._wishes
        started: dict[str, tuple[int | None, dict[str, float]]] = {}  # its phases, and what one ampere uses
        limits: dict[str, str | None] = {}
        for name in sorted(names, key=lambda name: wishes[name].rank):
            self._setpoints[name] = Setpoint(0.0, wishes[name].reason, None, wishes[name].phases)
            if chargers[name].current_at(wishes[name].kw, wishes[name].phases):
                limits[name] = self._start(name, started)
        currents_a = {name: chargers[name].min_current_a for name in started}
        wanted_a = {name: chargers[name].current_at(wishes[name].kw, started[name][0]) for name in started}
        rising = {name for name in started if wanted_a[name] > currents_a[name]}
        while rising:
            self._raise_together(rising, {n: started[n][1] for n in rising}, currents_a, wanted_a, limits)
        for name, limit in limits.items():
            phases = started[name][0] if name in started else wishes[name].phases
            kw = chargers[name].kw_at(math.floor(10 * currents_a.get(name, 0.0) + 1e-6) / 10, phases)
            kw = (
                max(kw, chargers[name].kw_at(chargers[name].min_current_a, phases))
                if name in started
                else 0.0
            )
            self._setpoints[name] = Setpoint(kw, wishes[name].reason, limit, phases)

    def _start(self, name: str, started: dict[str, tuple[int | None, dict[str, float]]]) -> str | None:
        """At its least current, on one phase if that is all that fits. Returns the limit that hindered it."""
        charger, wish, seen, hindered = (
            self._site.chargers[name],
            self._wishes[name],
            self._view.flexible[name],
            None,
        )
        uptake = 1.0 if self._view.strained else wish.uptake
        for phases in dict.fromkeys([wish.phases, 1] if charger.switches_phases else [None]):
            uses = {
                key: use * charger.kw_at(1.0, phases) for key, use in self._uses(name, phases, uptake).items()
            }
            most_a, limit = self._most(uses, wish.waits_for_peak)
            returning = seen.limited and not (seen.is_on and seen.phases in (None, phases))
            if most_a >= charger.min_current_a * (RESTART_ROOM if returning else 1) and not (
                returning and seen.resting
            ):
                self._take(uses, charger.min_current_a)
                started[name] = (phases, uses)
                break
            hindered = limit or TOTAL
        return hindered

    def _raise_together(
        self,
        rising: set[str],
        uses: Mapping[str, Mapping[str, float]],
        currents_a: dict[str, float],
        wanted_a: Mapping[str, float],
        limits: dict[str, str | None],
    ) -> None:
        """Up to the next point at which one has what it wants, or a limit is reached."""
        together: dict[str, float] = {}
        for each in uses.values():
            for limit, use in each.items():
                together[limit] = together.get(limit, 0.0) + use
        most_a, full = self._most(together, any(self._wishes[name].waits_for_peak for name in rising))
        step_a = min(most_a, *(wanted_a[name] - currents_a[name] for name in rising))
        self._take(together, step_a)
        for name in list(rising):
            currents_a[name] += step_a
            if currents_a[name] >= wanted_a[name] - 1e-9:
                rising.remove(name)
            elif (
                step_a == most_a
                and full in uses[name]
                and (full != PEAK or self._wishes[name].waits_for_peak)
            ):
                limits[name] = full
                rising.remove(name)

    def _run_sources(self, sources: Mapping[str, Wish], import_kw: float) -> None:
        """Generators, and cars that discharge: as wished, within their ramp and the connection's limits."""
        view, generators = self._view, self._site.generators
        spare_kw = view.range_kw[1] - import_kw - self._taken_kw  # by how much they may stay under their most
        fleet = view.fleet()
        fleet.shift([*fleet.batteries, *fleet.pvs], math.inf)
        absorbed_kw = (
            fleet.grid_kw + self._taken_kw - view.range_kw[0]
        )  # the most that they may give together
        for name in sorted(
            sources, key=lambda name: -generators[name].cost_per_kwh if name in generators else 0
        ):
            wish, most_kw, least_kw = sources[name], self._most_output_kw(name), 0.0
            if generator := generators.get(name):
                least_kw = min(self._present_kw(name) + generator.ramp_kw(self._cycle_s), 0.0)
            kw = min(max(wish.kw, most_kw), least_kw)
            limit = "ramp limit" if abs(kw - wish.kw) > 1e-9 else None
            if kw - most_kw > spare_kw:
                kw, limit = most_kw + max(spare_kw, 0.0), TOTAL
            elif -kw > absorbed_kw:
                kw, limit = min(-max(absorbed_kw, 0.0), least_kw), "export limit"
            spare_kw, absorbed_kw = spare_kw - (kw - most_kw), absorbed_kw + kw
            self._setpoints[name] = Setpoint(kw + 0.0, wish.reason, limit)
