"""pandapower's JSON files. Its own loader imports the classes that a file names, so they are read as data."""

import cmath
import json
import math
from collections.abc import Iterator
from typing import Any

from coordinator.network.model import Branch, Bus, Network
from edge.errors import InputError

_NOT_MODELLED = (
    *("trafo3w", "xward", "dcline", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc"),
)
_VOLTAGE_DEPENDENT = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]
_SWITCH_R_TO_X = 2.0  # pandapower's default
_BASE_MVA = 1.0


class _Row:
    def __init__(self, source: str, table: str, index: object, cells: dict[str, Any]) -> None:
        self.name, self.place, self.cells = str(index), f"{source}: {table} {index}", cells

    def number(self, key: str, default: float | None = None) -> float:
        value = self.cells.get(key)
        if isinstance(value, int | float) and abs(value) < 1e30:
            return float(value)
        if default is None or isinstance(value, str):
            raise InputError(f"{self.place}: {key} is missing or not a number. Give one.")
        return default

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) < 1e-30:
            raise InputError(f"{self.place}: {key} is {value:g}. Give a positive number.")
        return value

    def label(self, key: str) -> str:
        return f"{self.number(key):.0f}"

    def kva(self, mw: str = "p_mw", mvar: str = "q_mvar") -> complex:
        return 1000 * complex(self.number(mw), self.number(mvar, 0)) * self.number("scaling", 1)

    def refuse(self, what: str, *keys: str) -> None:
        if any(self.number(key, 0) for key in keys):
            raise InputError(f"{self.place}: {what} is not modelled. Remove it from this element.")


def read_pandapower(text: str, source: str) -> Network:
    try:
        document = json.loads(text)
        net = document.get("_object", document)
        net = json.loads(net) if isinstance(net, str) else net
        if "bus" not in net:
            raise KeyError("bus")
        return _Reader(net, source).network()
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: is not JSON: {error.msg}. Save it again.") from None
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(f"{source}: is not a pandapower network. Save it with pandapower.to_json.") from None


class _Reader:
    def __init__(self, net: dict[str, Any], source: str) -> None:
        self._net, self._source = net, source
        self._top = _Row(source, "the", "network", net)
        self._known = {row.name for row in self._rows("bus", in_service=False)}
        self._kv = {row.name: row.positive("vn_kv") for row in self._rows("bus")}
        self._buses = {name: Bus(name) for name in self._kv}
        self._open = {
            (row.cells["et"], row.label("element"), row.label("bus"))
            for row in self._rows("switch")
            if not row.cells["closed"]
        }

    def network(self) -> Network:
        for row in (row for table in _NOT_MODELLED for row in self._rows(table)):
            raise InputError(
                f"{row.place}: this kind is not modelled. Replace it, or take it out of service."
            )
        self._add_powers()
        branches = [*self._lines(), *self._transformers(), *self._links()]
        notes = ["its controllers are not run"] if any(self._rows("controller")) else []
        return Network.checked(self._source, 1000 * _BASE_MVA, self._buses.values(), branches, notes)

    def _rows(self, table: str, *, in_service: bool = True) -> Iterator[_Row]:
        if table in self._net:
            frame = json.loads(self._net[table]["_object"])
            for index, values in zip(frame["index"], frame["data"], strict=True):
                row = _Row(self._source, table, index, dict(zip(frame["columns"], values, strict=True)))
                if row.cells.get("in_service", True) or not in_service:
                    yield row

    def _is_live(self, row: _Row, key: str) -> bool:
        if row.label(key) not in self._known:
            raise InputError(f"{row.place}: there is no bus {row.label(key)}. Add it, or mend {key}.")
        return row.label(key) in self._kv

    def _at_buses(self, table: str) -> Iterator[tuple[_Row, Bus]]:
        return (
            (row, self._buses[row.label("bus")]) for row in self._rows(table) if self._is_live(row, "bus")
        )

    def _add_powers(self) -> None:
        for row, bus in (*self._at_buses("load"), *self._at_buses("storage")):
            row.refuse("a load that depends on the voltage", *_VOLTAGE_DEPENDENT)
            bus.load_kva += row.kva()
        for row, bus in self._at_buses("sgen"):
            bus.generation_kva += row.kva()
        for row, bus in self._at_buses("ward"):
            bus.load_kva += row.kva("ps_mw", "qs_mvar")
            bus.shunt_pu += row.kva("pz_mw", "qz_mvar").conjugate() / (1000 * _BASE_MVA)
        for row, bus in self._at_buses("shunt"):
            row.refuse("a table of steps", "step_dependency_table")
            size = (
                row.number("step", 1) * (self._kv[bus.name] / row.positive("vn_kv", self._kv[bus.name])) ** 2
            )
            bus.shunt_pu += size * row.kva().conjugate() / (1000 * _BASE_MVA)
        for row, bus in self._at_buses("gen"):
            bus.held_pu = row.number("vm_pu")
            if row.cells.get("slack"):
                bus.slack_radians = 0.0
            else:
                bus.generation_kva += row.kva().real
        for row, bus in self._at_buses("ext_grid"):
            bus.held_pu, bus.slack_radians = row.number("vm_pu"), math.radians(row.number("va_degree", 0))

    def _ends(self, row: _Row, kind: str, *keys: str) -> list[str]:
        """An open end gets a bus of its own, for the other end still charges the branch."""
        closed = [
            self._is_live(row, key) and (kind, row.name, row.label(key)) not in self._open for key in keys
        ]
        if not any(closed) or (kind != "l" and not all(self._is_live(row, key) for key in keys)):
            return []
        ends = [row.label(key) for key in keys]
        for side in (side for side in (0, 1) if not closed[side]):
            kv = self._kv.get(ends[side]) or self._kv[ends[1 - side]]
            ends[side] = f"{ends[side]} (open end of {'line' if kind == 'l' else 'trafo'} {row.name})"
            self._buses[ends[side]], self._kv[ends[side]] = Bus(ends[side], is_real=False), kv
        return ends

    def _lines(self) -> Iterator[Branch]:
        radians_per_s = 2 * math.pi * self._top.number("f_hz", 50)
        for row in self._rows("line"):
            if ends := self._ends(row, "l", "from_bus", "to_bus"):
                kv, km, count = self._kv[ends[0]], row.number("length_km"), row.positive("parallel", 1)
                ohms = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / count
                siemens = complex(
                    1e-6 * row.number("g_us_per_km", 0), 1e-9 * radians_per_s * row.number("c_nf_per_km", 0)
                )
                base_ohms = kv**2 / _BASE_MVA
                kva = (
                    1000 * math.sqrt(3) * kv * row.number("max_i_ka", math.inf) * row.number("df", 1) * count
                )
                charging = siemens * km * count * base_ohms
                yield Branch(row.place, ends[0], ends[1], ohms / base_ohms, charging, 1, kva or math.inf)

    def _transformers(self) -> Iterator[Branch]:
        for row in self._rows("trafo"):
            if not (ends := self._ends(row, "t", "hv_bus", "lv_bus")):
                continue
            row.refuse("a second tap changer or a table of taps", "tap2_pos", "tap_dependency_table")
            high, low = (
                row.positive(f"vn_{side}_kv") / self._kv[end] * _tap(row, side)
                for side, end in zip(("hv", "lv"), ends, strict=True)
            )
            ratio = high / low * cmath.rect(1, math.radians(row.number("shift_degree", 0)))
            mva, count = row.positive("sn_mva"), row.positive("parallel", 1)
            size, resistance = row.number("vk_percent") / 100, row.number("vkr_percent") / 100
            if abs(resistance) > abs(size):
                raise InputError(f"{row.place}: vkr_percent is above vk_percent. Mend one of them.")
            iron, idle = row.number("pfe_kw", 0) / 1000 / mva, row.number("i0_percent", 0) / 100
            per_unit = abs(low) ** 2 * _BASE_MVA / (mva * count)
            series = complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size)) * per_unit
            across = complex(iron, -math.sqrt(max(idle**2 - iron**2, 0))) / per_unit
            t_to_pi = 1 + series * across / 4
            yield Branch(
                row.place, ends[0], ends[1], series * t_to_pi, across / t_to_pi, ratio, 1000 * mva * count
            )

    def _links(self) -> Iterator[Branch]:
        for row in self._rows("switch"):
            is_closed = row.cells["et"] == "b" and row.cells["closed"]
            if is_closed and self._is_live(row, "bus") and self._is_live(row, "element"):
                size = row.number("z_ohm", 0) * _BASE_MVA / self._kv[row.label("bus")] ** 2
                impedance = cmath.rect(size, math.atan(1 / _SWITCH_R_TO_X))
                yield Branch(row.place, row.label("bus"), row.label("element"), impedance)
        for row in self._rows("impedance"):
            if ends := self._ends(row, "i", "from_bus", "to_bus"):
                row.refuse("an admittance to earth", "gf_pu", "bf_pu", "gt_pu", "bt_pu")
                there, back = (
                    complex(row.number(f"r{way}_pu"), row.number(f"x{way}_pu")) for way in ("ft", "tf")
                )
                if there != back:
                    raise InputError(f"{row.place}: its two directions differ. Give both the same impedance.")
                yield Branch(row.place, ends[0], ends[1], there * _BASE_MVA / row.positive("sn_mva"))


def _tap(row: _Row, side: str) -> complex:
    """By how much the tap changer multiplies that side's voltage."""
    kind = row.cells.get("tap_changer_type", "Ideal" if row.cells.get("tap_phase_shifter") else "Ratio")
    if row.cells.get("tap_side") != side or kind not in ("Ratio", "Symmetrical", "Ideal"):
        return 1
    neutral = row.number("tap_neutral", 0)
    steps = row.number("tap_pos", neutral) - neutral
    change, radians = (
        steps * row.number("tap_step_percent", 0) / 100,
        math.radians(row.number("tap_step_degree", 0)),
    )
    if kind == "Ideal":
        return cmath.rect(1, steps * radians or 2 * math.asin(change / 2))
    return 1 + cmath.rect(change, radians)
