"""Events, from openleadr's server to the emulated site."""

import contextlib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from aiohttp import web
from openleadr import OpenADRServer, messaging, objects, utils
from pytest import approx

from edge.errors import InputError
from edge.interfaces import retrying
from edge.interfaces.openadr.signals import intervals_of
from edge.interfaces.openadr.wire import every
from edge.site.integrations import OpenAdr
from edge.site.loader import load_site
from tests.edge.interfaces.outward import EVENING, HALF, certify, logged, problem, reload, until

pytestmark = pytest.mark.filterwarnings("ignore:It is recommended to use web.AppKey")  # by openleadr

START = "2045-06-18T19:00"  # the server judges events by the real clock
CHEAP_NOW = {"import_price": 0.4, "periods": [{"from": "19:00", "to": "19:30", "import_price": 0.1}]}
TOPIC = "the OpenADR server"
LIMIT, PRICE = ("LOAD_DISPATCH", "setpoint"), ("ELECTRICITY_PRICE", "price")
WATTS = objects.Measurement(
    "powerReal", "RealPower", "W", power_attributes=objects.PowerAttributes(), scale="none"
)


def money(currency):
    return objects.Measurement("currencyPerKWh", "currencyPerKWh", currency, scale="c")


def event(name, start, *signals, seconds=900, **descriptor):
    """A signal is its name, its type, its values and perhaps its unit."""
    span = timedelta(seconds=seconds)
    return {
        "event_descriptor": {
            "event_id": name,
            "modification_number": 0,
            "market_context": "oadr://test",
            "event_status": "far",
            "priority": 0,
            **descriptor,
        },
        "active_period": {"dtstart": start, "duration": span * len(signals[0][2])},
        "event_signals": [
            {
                "signal_name": kind,
                "signal_type": form,
                "signal_id": "s",
                "intervals": [{"duration": span, "signal_payload": value} for value in values],
                "measurement": vars(unit[0]).copy() if unit else None,
            }
            for kind, form, values, *unit in signals
        ],
        "targets": [{"ven_id": "v1"}],
        "response_required": "always",
    }


class Utility:
    def __init__(self, port, fingerprint=None, **keys):
        self.answers, self.names, self.enrolled = {}, [], True
        self.known = {"registration_id": "r1", "fingerprint": fingerprint}
        self.url = f"http{'s' * bool(keys)}://127.0.0.1:{port}/OpenADR2/Simple/2.0b"
        self.server = OpenADRServer(
            "VTN", http_port=port, ven_lookup=self._look_up, show_fingerprint=False, **keys
        )
        self.server.add_handler("on_create_party_registration", self._register)

    def _look_up(self, ven_id):
        return self.known

    def _register(self, request):
        self.names.append(request["ven_name"])
        self.known["registration_id"] = "r1"
        return self.enrolled and ("v1", "r1")

    async def send(self, *events):
        """Adds or replaces them, and returns the site's answers."""

        def hear(ven_id, event_id, opt_type):
            self.answers[event_id] = opt_type

        listed = self.server.events.setdefault("v1", [])
        names = [each["event_descriptor"]["event_id"] for each in events]
        listed[:] = [each for each in listed if each["event_descriptor"]["event_id"] not in names] + list(
            events
        )
        self.answers.clear()
        self.server.event_callbacks.update(dict.fromkeys(names, (None, hear)))
        self.server.events_updated["v1"] = True
        await until(lambda: self.answers.keys() >= set(names))
        return [self.answers[name] for name in names]

    @contextlib.asynccontextmanager
    async def running(self):
        await self.server.run()
        try:
            yield
        finally:
            await self.server.stop()


@pytest.fixture
def utility(free_port):
    return Utility(free_port())


@pytest.fixture
def start(rig, site_file, monkeypatch):
    monkeypatch.setattr(retrying, "LONGEST_RETRY_S", 0.05)
    monkeypatch.setattr(retrying, "FIRST_RETRY_S", 0.05)

    async def run(url, step=15, **keys):
        section = {"url": url, "ven_name": "Smith & <Sons>", "every": "50ms", **keys}
        horizon = {"step": f"{step}min", "length": f"{96 * step}min"}
        return await rig(
            site_file("workshop", horizon=horizon, tariff=CHEAP_NOW, openadr=section),
            EVENING,
            devices=HALF,
            start=START,
        )

    return run


def now(site, ahead_s=0):
    return datetime.fromisoformat(site.time(ahead_s))


def standing(site):
    return [each.id for each in site.centre.commands.standing.events]


async def imports(site, cycles):
    seen = []
    for _ in range(cycles):
        await site.cycles()
        seen.append(site.plant.grid_kw)
    return seen


async def test_an_event_lowers_the_import_for_its_duration_though_the_server_was_down(start, utility):
    site = await start(utility.url, step=1)
    assert "connection refused" in await until(lambda: problem(site, TOPIC))
    async with utility.running():
        first = now(site, 60).replace(second=0)
        interval = {"dtstart": first, "duration": timedelta(seconds=60), "signal_payload": 10}
        utility.server.add_event("v1", *LIMIT, [interval], event_id="peak")
        await until(lambda: standing(site) == ["peak"] and not problem(site, TOPIC))
    assert utility.names == ["Smith & <Sons>"]
    before, during = await imports(site, 58), await imports(site, 20)
    await site.restart()  # with the server down again
    during += (await imports(site, 32))[3:]
    after = await imports(site, 20)
    assert min(*before[10:50], *after[-5:]) > 29
    assert max(during) <= 10.1


async def test_events_reach_the_plan_and_can_be_changed_and_cancelled(start, utility, admin):
    async def planned(column):
        await site.cycles(3)
        return getattr(site.centre.plan(admin), column)[4]

    async with utility.running():
        site = await start(utility.url, level_limits_kw=[20, 5])
        soon = now(site, 3600).replace(second=0)
        assert await utility.send(event("1.2.x", soon, (*LIMIT, [12_000], WATTS))) == ["optIn"]
        assert await planned("import_limit_kw") == 12 and await planned("grid_kw") <= 12.01
        await utility.send(event("1.2.x", soon, ("SIMPLE", "level", [2]), modification_number=2))
        assert await planned("import_limit_kw") == 5
        await utility.send(event("1.2.x", soon, (*LIMIT, [40]), modification_number=1))
        assert await planned("import_limit_kw") == 5  # that one was older
        utility.server.cancel_event("v1", "1.2.x")
        await until(lambda: not utility.server.events["v1"])
        assert await planned("import_limit_kw") == 60

        await utility.send(event("urgent", soon, (*PRICE, [200], money("EUR")), priority=1))
        await utility.send(event("usual", soon, (*PRICE, [0.5]), priority=2))
        assert await planned("import_price") == 2 and await planned("grid_kw") < 0.1
        del utility.server.events["v1"][0]
        await utility.send(event("drill", soon, (*LIMIT, [0]), test_event=True))
        assert standing(site) == ["usual"]

        site.centre.commands.set_event(admin, "openadr", "usual", None)
        await site.centre.commands.saved()
        await site.restart()
        assert await utility.send(event("usual", soon, (*PRICE, [0.5]), priority=2)) == ["optOut"]
        assert await utility.send(event("usual", soon, (*PRICE, [0.6]), modification_number=1)) == ["optIn"]

        refused = [event("odd", soon, ("CHARGE_STATE", "setpoint", [1])), event("less", soon, (*LIMIT, [-1]))]
        assert await utility.send(*refused) == ["optOut", "optOut"]
        assert "declined the OpenADR event 'odd': the signal 'CHARGE_STATE'" in logged(site)
        assert standing(site) == ["usual"]
    trail = await site.centre.records.audit(admin, 100)
    assert (trail[-1].via, trail[-1].target) == ("openadr", "openadr/1.2.x")


async def test_registration_is_refused_granted_renewed_and_cancelled(start, utility):
    utility.enrolled = False
    async with utility.running():
        site = await start(utility.url)
        assert "refuses the registration" in await until(lambda: problem(site, TOPIC))
        utility.enrolled = True
        await utility.send(event("peak", now(site), (*LIMIT, [10])))
        utility.known["registration_id"] = None
        await until(lambda: utility.known["registration_id"])
        assert standing(site) == ["peak"]
        requests = [
            ("oadrRegisterReport", {"reports": []}),
            ("oadrCancelPartyRegistration", {"registration_id": "r1"}),
        ]
        utility.server.add_handler("on_poll", lambda ven_id: requests.pop(0) if requests else None)
        await until(lambda: not standing(site))
        await until(lambda: "cancelled the registration" in logged(site))


async def test_tls_with_signatures_both_ways(start, free_port, tool, tmp_path, monkeypatch):
    def fingerprint(keys):
        return utils.certificate_fingerprint(Path(keys["certificate"]).read_text())

    monkeypatch.setattr(messaging, "REPLAY_PROTECT_MAX_TIME_DELTA", timedelta(hours=1))
    ours, theirs = (certify(tool("openssl"), tmp_path, party) for party in ("ven", "vtn"))
    cert, key = theirs.values()
    utility = Utility(
        free_port(),
        fingerprint(ours),
        cert=cert,
        key=key,
        http_cert=cert,
        http_key=key,
        http_ca_file=ours["certificate"],
    )
    keys = ours | {"ca_file": cert, "sign": True}
    async with utility.running():
        site = await start(utility.url, **keys, vtn_fingerprint=fingerprint(ours))
        assert "not freshly signed" in await until(lambda: problem(site, TOPIC))
        keys |= {"url": utility.url, "ven_name": "n", "every": "50ms", "vtn_fingerprint": fingerprint(theirs)}
        await reload(site, openadr=keys)
        assert await utility.send(event("peak", now(site), (*LIMIT, [10]))) == ["optIn"]


async def test_a_server_that_talks_nonsense_is_reported(start, free_port, admin):
    async def answer(request):
        return web.Response(body=body)

    runner, port, body = web.ServerRunner(web.Server(answer)), free_port(), b"<html/>"
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    try:
        site = await start(f"http://127.0.0.1:{port}")
        assert "is not OpenADR 2.0b" in await until(lambda: problem(site, TOPIC))
        body = b" " * 3_000_000
        await until(lambda: "over 2 MB" in problem(site, TOPIC))
        await site.cycles(7)
        assert [each.key for each in site.centre.state(admin).alarms] == ["system/openadr_server"]
    finally:
        await runner.cleanup()


NOON = datetime(2045, 1, 1, 12, tzinfo=UTC)


@pytest.fixture
def read(sites):
    def intervals(listed, replace=("", ""), **keys):
        xml = messaging.create_message("oadrDistributeEvent", request_id="r", vtn_id="V", events=[listed])
        tree = messaging.validate_xml_schema(xml.replace(*replace))
        (element,) = every(tree, "oadrSignedObject/oadrDistributeEvent/oadrEvent/eiEvent")
        settings = OpenAdr(url="http://127.0.0.1", ven_name="n", **keys)
        found = intervals_of(element, load_site(sites / "workshop.yaml"), settings, "v1", NOON.timestamp())
        return [
            ((i.pop("start") - NOON).total_seconds(), (i.pop("end") - NOON).total_seconds(), i) for i in found
        ]

    return intervals


def test_signals_become_intervals(read):
    levels, ten = ("SIMPLE", "level", [1, 0, 1]), {"import_limit_kw": 10}
    assert read(event("e", NOON, levels), level_limits_kw=[10]) == [(0, 900, ten), (1800, 2700, ten)]
    assert [asked for *_, asked in read(event("e", NOON, levels, (*PRICE, [1, -2, 3])))] == [
        {"import_price": price} for price in (1, -2, 3)
    ]
    share = event("e", NOON, ("LOAD_CONTROL", "x-loadControlCapacity", [0.25]))
    assert read(share) == [(0, 900, {"import_limit_kw": approx(15)})]
    limit = event("e", NOON, (*LIMIT, [10]))
    assert read(limit, ("PT15M", "P0Y0M0DT0H15M0S")) == [(0, 900, ten)]
    assert read(limit, ("PT15M", "1W")) == [(0, 7 * 86400, ten)]
    assert read(limit, ("PT15M", "PT0S")) == [(0, 36 * 3600, ten)]
    limit["active_period"]["tolerance"] = {"startafter": timedelta(hours=1)}
    ((start, end, _),) = read(limit)
    assert 0 < start < 3600 and end == start + 900


@pytest.mark.parametrize(
    ("signals", "replace", "cause"),
    [
        ([("SIMPLE", "level", [1])], ("", ""), "level 1 has no limit"),
        ([(*PRICE, [1], money("USD"))], ("", ""), "Ask for currencyPerKWh in EUR"),
        ([(*PRICE, [1]), ("LOAD_DISPATCH", "delta", [1])], ("", ""), "'delta' is not supported"),
        ([(*LIMIT, [1])], (">v1<", ">v2<"), "another client"),
        ([(*LIMIT, [1])], ("PT15M", "P99999999D"), "cannot be read"),
        ([(*LIMIT, [1])], ("PT15M", "P1M"), "cannot be read"),
    ],
)
def test_what_the_site_cannot_obey_is_declined(read, signals, replace, cause):
    with pytest.raises(InputError, match=cause):
        read(event("e", NOON, *signals), replace)
