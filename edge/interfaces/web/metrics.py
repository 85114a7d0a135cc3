"""The state in Prometheus's text format. What is unknown is left out."""

from collections.abc import Iterator, Mapping

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edge import __version__
from edge.interfaces.documents import DeviceState, State
from edge.runtime.runtime import Runtime


def metrics_text(runtime: Runtime, state: State) -> bytes:
    return generate_latest(_Site(runtime, state))


class _Site(Collector):
    def __init__(self, runtime: Runtime, state: State) -> None:
        self._runtime = runtime
        self._state = state

    def collect(self) -> Iterator[Metric]:
        runtime, state = self._runtime, self._state
        flows, savings = state.flows, state.savings
        assert flows and savings  # the route is only for callers with the whole site
        for name, text, count in (
            ("cycles", "Control cycles run.", runtime.cycles),
            ("missed_cycles", "Control cycles missed.", runtime.missed_cycles),
            ("plans", "Plans made.", state.plans),
        ):
            yield CounterMetricFamily(f"edgewatt_{name}", text, count)
        for name, text, value in (
            ("longest_cycle_delay_seconds", "The latest that a cycle has begun.", runtime.longest_delay_s),
            ("grid_kw", "Power at the connection, positive on import.", flows.grid_kw),
            ("load_kw", "The uncontrolled load.", flows.load_kw),
            ("import_limit_kw", "The import limit in force.", flows.import_limit_kw),
            ("export_limit_kw", "The export limit in force.", flows.export_limit_kw),
            ("import_price", "Per kWh.", state.import_price),
            ("export_price", "Per kWh.", state.export_price),
            ("cost", "The energy bill so far.", savings.total.cost),
            ("saved", "Saved so far against self-consumption.", savings.total.saved),
            ("alarms", "Active alarms.", len(state.alarms)),
        ):
            yield _gauge(name, text, [], {(): value})
        yield _gauge("info", "Always 1.", ["site", "version"], {(state.site, __version__): 1})
        yield _gauge("mode", "1 for the present mode.", ["mode"], {(state.mode,): 1})
        alarms: dict[tuple[str, ...], float | None] = {(each.key, each.severity): 1 for each in state.alarms}
        yield _gauge("alarm", "1 for each active alarm.", ["key", "severity"], alarms)
        yield from self._devices()

    def _devices(self) -> Iterator[Metric]:
        """A device that is not well gives no value, rather than its last one for ever."""
        devices: dict[tuple[str, ...], DeviceState] = {
            (each.name, each.kind): each for each in self._state.devices
        }
        well = {
            key: each.measurement for key, each in devices.items() if each.health == "ok" and each.measurement
        }
        orders = {key: each.control.setpoint for key, each in devices.items() if each.control}
        for name, text, values in (
            ("up", "1 while it is well.", {key: float(key in well) for key in devices}),
            ("kw", "Positive when it takes from the site.", {key: each.kw for key, each in well.items()}),
            ("soc", "From 0 to 1.", {key: each.soc for key, each in well.items()}),
            (
                "setpoint_kw",
                "Absent in the safe state.",
                {key: each.kw for key, each in orders.items() if each},
            ),
        ):
            yield _gauge(f"device_{name}", text, ["device", "kind"], values)


def _gauge(name: str, text: str, labels: list[str], values: Mapping[tuple[str, ...], float | None]) -> Metric:
    family = GaugeMetricFamily(f"edgewatt_{name}", text, labels=labels)
    for key, value in values.items():
        if value is not None:
            family.add_metric(key, value)
    return family
