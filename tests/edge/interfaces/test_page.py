"""The page in headless Chromium, against the bench."""

import os

import pytest
from pytest import approx
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select

from hil.checks import unsafe_devices

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1360,1600"
)
EVENING = {"load_kw": 30, "pv_kw": 0}
HALF = {"battery": {"soc": 0.5}}
MARKUP = '<img src=x onerror="document.title=1">'


class Page:
    def __init__(self, browser, until):
        self.browser = browser
        self._until = until

    def open(self, site, token=None):
        self.browser.get(site.url + (f"/#token={token}" if token else ""))

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def text(self, selector):
        return self.run("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    def wait_for(self, selector, words):
        self._until(lambda: words in self.text(selector))

    def find(self, selector):
        found = self._until(lambda: self.browser.find_elements("css selector", selector))[0]
        self._until(found.is_displayed)
        return found

    def click(self, selector):
        self.run("arguments[0].scrollIntoView({block: 'center'})", element := self.find(selector))
        element.click()

    def submit(self, form, closes=True, **values):
        for name, value in values.items():
            field = self.find(f"form[name={form}] [name={name}]")
            if field.tag_name == "select":
                Select(field).select_by_value(value)
            elif field.get_attribute("type") == "datetime-local":  # typing it depends on the locale
                self.run("arguments[0].value = arguments[1]", field, value)
            else:
                field.clear()
                field.send_keys(value)
        self.click(f"form[name={form}] .primary")
        if closes:
            self._until(lambda: not self.browser.find_elements("css selector", f"form[name={form}]"))

    def planned_kw(self, label):
        """Reads the plan step by step, from the chart's cursor."""
        script = """
            const plot = document.querySelector("#plan svg"), seen = [];
            plot?.onblur();
            while (plot && seen.length < 48) {
                plot.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight"}));
                const rows = [...document.querySelectorAll("#plan .tip p")];
                const row = rows.find((each) => each.firstChild.textContent === arguments[0]);
                seen.push(row ? parseFloat(row.lastChild.textContent) : 0);
            }
            return seen;
        """
        return self.run(script, label)


@pytest.fixture(scope="module")
def browser(tool):
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, Service(tool("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def page(browser, served, until):
    yield Page(browser, until)
    browser.get("about:blank")
    assert [each for each in browser.get_log("browser") if each["source"] != "network"] == []


def test_setting_a_cars_target_changes_the_plan(page, served, until):
    car = {"device": "car", "car": {"energy_kwh": 60, "tells": False}}
    site = served("family", {"load_kw": 0.5, "pv_kw": 0}, car)
    page.open(site, "write")
    page.wait_for("[data-name=car]", "of 20.0 kWh")
    assert sum(until(lambda: page.planned_kw("Cars"))[:6]) == 0
    page.click("[data-name=car] button")
    page.submit("charging", energy_kwh="18", departure="2025-06-18T22:00")
    page.wait_for("[data-name=car]", "of 18.0 kWh · by 22:00")
    until(lambda: sum(page.planned_kw("Cars")[:6]) / 2 == approx(18, abs=2))
    assert sum(page.planned_kw("Cars")[6:24]) == 0
    assert "token" not in page.browser.current_url


def test_the_battery_follows_an_override_until_it_expires(page, served, until):
    site = served("workshop", EVENING, bench_devices=HALF)
    battery = site.plant.devices["battery"]
    page.open(site)
    page.click("[data-name=battery] button")
    page.submit("account", closes=False, secret="wrong")
    page.wait_for("form .error", "not known")
    page.submit("account", secret="write")
    with site.paused():
        page.submit("manual", kw="50", duration_s="60")
        site.step(15)
        page.wait_for("[data-name=battery]", "manual; limited by the import limit")
        assert battery.kw == approx(30, abs=0.5)
        assert "Manual: 50.0 kW until 19:0" in page.text("[data-name=battery]")
    page.wait_for("[data-name=battery]", "its energy is worth")
    assert "Manual" not in page.text("[data-name=battery]")
    until(lambda: battery.kw <= 0)


def test_a_cut_device_raises_an_alarm_and_markup_stays_text(page, served, until):
    site = served(
        "workshop",
        name=MARKUP,
        currency="<i>",
        devices={"roof": None, MARKUP: {"kind": "pv", "rated_kw": 80}},
    )
    page.open(site, "admin")
    page.wait_for("#devices", MARKUP)
    cut = site.rig.begin(device=MARKUP, fault="offline")
    page.wait_for("#alarms", f"{MARKUP}: the link has the fault offline")
    page.wait_for("#devices", "Offline")
    page.wait_for("#log", f"the link to {MARKUP}")
    page.click("#devices article:last-child button")
    page.wait_for("dialog h2", MARKUP)
    assert page.run("return document.querySelectorAll('img, i:not(.key)').length") == 1  # the logo
    assert page.browser.title == f"(1) {MARKUP} · edgewatt"
    site.rig.end(cut)
    until(lambda: not page.text("#alarms"))


def test_demand_response_reserve_policy_and_the_safe_state_on_a_phone(page, served, until):
    site = served("workshop", EVENING, bench_devices=HALF)
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    page.open(site, "admin")
    page.click("#add-event")
    page.submit("event", closes=False)
    page.wait_for("form .error", "it asks for nothing")
    page.submit("event", import_limit_kw="12")
    page.wait_for("#demand", "Import limit 12 kW")
    page.wait_for("[data-name=main]", "import up to 12.0 kW")
    page.click("#demand button:last-child")
    page.wait_for("#demand", "No event")
    for form, values, words in (
        ("reserve", {"percent": "35"}, "reserve 35%"),
        ("policy", {"policy": "self_consumption"}, "discharging: self-consumption"),
    ):
        page.click("[data-name=battery] button")
        page.submit(form, **values)
        page.wait_for("[data-name=battery]", words)
    page.click("#safe")
    page.wait_for("#mode", "Safe state")
    until(lambda: not unsafe_devices(site.plant))
    assert page.run("return document.documentElement.scrollWidth <= innerWidth")
    page.click("#resume")
    page.wait_for("#mode", "On plan")
    page.click("#logs button:last-child")
    page.wait_for("#log", 'admin (web 127.0.0.1): safe state {"held": true}')
    page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_an_owner_signs_in_sees_one_device_and_is_told_when_the_site_is_gone(page, served):
    site = served("workshop", web={"open_on_loopback": False})
    page.open(site)
    page.submit("account", secret="owner")
    page.wait_for("#devices", "battery")
    assert "roof" not in page.text("body") and "Power now" not in page.text("body")
    resources = page.run("return performance.getEntriesByType('resource').map((each) => each.name)")
    assert resources and all(each.startswith(site.url) for each in resources)
    before = page.run("return getComputedStyle(document.body).backgroundColor")
    page.click("#theme")
    assert page.run("return getComputedStyle(document.body).backgroundColor") != before
    site.stop()
    page.wait_for("#offline", "may be out of date")
