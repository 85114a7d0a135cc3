// What was measured, and its export.

import { call, get } from "./api.js";
import { Chart } from "./chart.js";
import { byId, html, segments, toast } from "./dom.js";
import { DAY_MS } from "./format.js";
import { bands, chargePanel, own, sum } from "./kinds.js";

const DAYS = { Day: 1, Week: 7, Month: 30, Year: 365 };
const SHORTEST_MS = 3600e3;
const EXPORT_WAIT_MS = 300e3;

const chart = new Chart(byId("history"), "History: power and state of charge");
let days = DAYS.Day;
let latest;

const period = () => `start=${new Date(Date.parse(latest.time) - days * DAY_MS).toISOString()}`;

export async function loadHistory(state) {
  latest = state;
  const askedDays = days;
  const history = await get(`history?${period()}`, { waitMs: 60e3 });
  if (askedDays !== days) return;
  if (!history.time.length) return chart.show("Nothing is stored yet. History is written once a minute.");
  const times = history.time.map(Date.parse);
  const end = Date.parse(state.time);
  const powers = { title: "Power", unit: "kW", note: "uses above, supplies below", digits: 1, height: 220 };
  chart.show({
    times,
    stepMs: 1000 * history.step_s,
    start: Math.min(times[0], end - SHORTEST_MS),
    end,
    panels: [{ ...powers, series: series(state.devices, history.devices) }, chargePanel(state.devices, history.devices, false)],
  });
}

function series(devices, columns) {
  const meter = devices.find(({ kind }) => kind === "meter");
  const gridKw = meter && own(columns, meter.name)?.kw;
  if (!gridKw) return bands(devices, columns, null);
  const others = bands(devices, columns, null);
  const loadKw = gridKw.map((kw, step) => (kw === null ? null : kw - sum(others.map(({ values }) => values[step]))));
  return [...bands(devices, columns, loadKw), { label: "Grid", tint: "grid", shape: "line", values: gridKw }];
}

// A plain link could not carry the token.
async function download() {
  const response = await call("GET", `history.csv?${period()}`, { waitMs: EXPORT_WAIT_MS });
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: "history.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), EXPORT_WAIT_MS);
}

const complain = (error) => toast(error.message);

byId("export").onclick = () => download().catch(complain);
segments(byId("spans"), Object.keys(DAYS), (label) => {
  days = DAYS[label];
  loadHistory(latest).catch(complain);
});
