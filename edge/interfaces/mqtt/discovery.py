"""Tells Home Assistant of the site's entities. No name enters a template or an id."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any, get_args

import edge
from edge.devices import Battery, Charger, Device, Pv
from edge.devices.charger import ChargeMode
from edge.interfaces.commands import manual_range_kw
from edge.interfaces.mqtt.topics import Topics
from edge.interfaces.rights import Caller
from edge.site.integrations import Mqtt
from edge.site.schema import Site

Entity = tuple[str, str, dict[str, Any]]  # its platform, its key and its options

_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}


def configurations(site: Site, settings: Mqtt, topics: Topics, caller: Caller) -> Iterator[tuple[str, bytes]]:
    """Each entity has a topic of its own, so emptying that removes it."""
    site_id = f"edgewatt_{_digest(topics.root)}"
    groups = [(site_id, {"name": site.name}, topics.state, _of_site(site, settings, topics, caller))]
    groups += [
        (
            f"{site_id}_{_digest(name)}",
            {"name": f"{site.name} {name}", "model": device.kind, "via_device": site_id},
            topics.device(name),
            _of_device(site, name, device, settings, topics),
        )
        for name, device in site.devices.items()
        if caller.sees(name)
    ]
    for group_id, device_keys, state_topic, entities in groups:
        for platform, key, options in entities:
            payload = {
                "unique_id": f"{group_id}_{key}",
                "device": {"identifiers": [group_id], **device_keys},
                "origin": {"name": "edgewatt", "sw_version": edge.__version__},
                "availability": [{"topic": topics.availability}],
                **({"state_topic": state_topic} if "value_template" in options else {}),
                **options,
            }
            topic = f"{settings.discovery_prefix}/{platform}/{group_id}/{key}/config"
            yield topic, json.dumps(payload).encode()


def _of_site(site: Site, settings: Mqtt, topics: Topics, caller: Caller) -> Iterator[Entity]:
    price = {"state_class": "measurement", "unit_of_measurement": f"{site.currency}/kWh"}
    money = {"device_class": "monetary", "unit_of_measurement": site.currency}
    yield _sensor("mode", "Mode", "mode")
    yield _sensor("import_price", "Import price", "import_price", price)
    yield _sensor("export_price", "Export price", "export_price", price)
    yield (
        "binary_sensor",
        "alarm",
        {
            "name": "Alarm",
            "device_class": "problem",
            "value_template": "{{ 'ON' if value_json.alarms else 'OFF' }}",
            "json_attributes_topic": topics.state,
            "json_attributes_template": "{{ {'alarms': value_json.alarms | map(attribute='text') | list} "
            "| tojson }}",
        },
    )
    if not caller.sees(None):
        return
    yield _sensor("grid_kw", "Grid power", "flows.grid_kw", _POWER)
    yield _sensor("load_kw", "Load", "flows.load_kw", _POWER)
    yield _sensor("import_limit_kw", "Import limit", "flows.import_limit_kw", _POWER)
    yield _sensor("saved_today", "Saved today", "savings.today.saved", money)
    yield _sensor("saved", "Saved", "savings.total.saved", money | {"state_class": "total"})
    if settings.commands:
        yield (
            "switch",
            "safe_state",
            {
                "name": "Hold safe state",
                "value_template": "{{ 'ON' if value_json.held_safe else 'OFF' }}",
                "state_on": "ON",
                "state_off": "OFF",
                "command_topic": topics.command("safe_state"),
                "payload_on": '{"held": true}',
                "payload_off": '{"held": false}',
            },
        )


def _of_device(site: Site, name: str, device: Device, settings: Mqtt, topics: Topics) -> Iterator[Entity]:
    is_read = "{{ 'online' if value_json.measurement and value_json.health != 'offline' else 'offline' }}"
    measured = {
        "availability": [
            {"topic": topics.availability},
            {"topic": topics.device(name), "value_template": is_read},
        ],
        "availability_mode": "all",
    }
    yield _sensor("health", "Health", "health", _DIAGNOSTIC)
    yield _sensor("kw", "Power", "measurement.kw", _POWER | measured)
    if isinstance(device, Battery):
        charge = {"device_class": "battery", "state_class": "measurement", "unit_of_measurement": "%"}
        yield _sensor("soc", "Charge", "measurement.soc", charge | measured, "(@ * 100) | round(1)")
    if isinstance(device, Pv):
        yield _sensor("generation_kw", "Generation", "measurement.kw", _POWER | measured, "0 - @")
    if name not in site.safe_kw:
        return
    yield _sensor("setpoint_kw", "Setpoint", "control.setpoint.kw", _POWER)
    yield _sensor("why", "Reason", "control.setpoint.why", {}, "@[:255]")  # the longest state that it takes
    yield _sensor("policy", "Policy", "control.policy", _DIAGNOSTIC)
    if isinstance(device, Charger):
        energy = {"device_class": "energy", "unit_of_measurement": "kWh"}
        yield _sensor("missing_kwh", "Energy to charge", "control.car.missing_kwh", energy)
    if settings.commands:
        yield from _controls(site, name, topics)


def _controls(site: Site, name: str, topics: Topics) -> Iterator[Entity]:
    device, manual = site.powered[name], topics.command("manual", name)
    lowest_kw, highest_kw = manual_range_kw(device)
    yield (
        "number",
        "manual_kw",
        {
            "name": "Manual power",
            "value_template": _template("control.manual_kw"),
            "command_topic": manual,
            "command_template": '{"kw": {{ value }} }',
            "min": round(lowest_kw, 6),
            "max": round(highest_kw, 6),
            "step": 0.01,
            "mode": "box",
            "unit_of_measurement": "kW",
        },
    )
    yield "button", "end_manual", {"name": "End manual", "command_topic": manual, "payload_press": "null"}
    if isinstance(device, Battery):
        yield (
            "number",
            "backup_soc",
            {
                "name": "Backup reserve",
                "value_template": _template("control.backup_soc", "(@ * 100) | round(1)"),
                "command_topic": topics.command("reserve", name),
                "command_template": '{"backup_soc": {{ (value / 100) | round(6) }} }',
                "min": 0,
                "max": round(100 * device.soc_max, 1),
                "unit_of_measurement": "%",
            },
        )
    if isinstance(device, Charger):
        yield (
            "select",
            "mode",
            {
                "name": "Charging mode",
                "value_template": _template("control.mode"),
                "command_topic": topics.command("mode", name),
                "command_template": '{"mode": "{{ value }}"}',
                "options": list(get_args(ChargeMode)),
            },
        )


def _sensor(key: str, name: str, path: str, options: dict[str, Any] | None = None, form: str = "@") -> Entity:
    return "sensor", key, {"name": name, "value_template": _template(path, form), **(options or {})}


def _template(path: str, form: str = "@") -> str:
    """Any step of the path may be null. Home Assistant shows None as unknown."""
    steps = f"value_json.{path}".split(".")
    known = " and ".join(f"{'.'.join(steps[:end])} is not none" for end in range(2, len(steps) + 1))
    return f"{{{{ {form.replace('@', '.'.join(steps))} if {known} else None }}}}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
