// The top of the page: mode, alarms, prices and savings.

import { byId, html, icon, setText, show } from "./dom.js";
import { clock, date, fixed, sentence, when } from "./format.js";

const MODES = {
  last_plan: "On the last plan",
  self_consumption: "Self-consumption",
  safe_state: "Safe state",
  starting: "Starting",
};

export function showSummary(state) {
  const alarms = state.alarms.filter(({ key }) => key !== "control/held");
  document.title = `${alarms.length ? `(${alarms.length}) ` : ""}${state.site} · edgewatt`;
  setText(byId("site"), state.site);
  setText(byId("zone"), state.timezone);
  setText(byId("clock"), `${date(state.time)} ${clock(state.time, true)}`);
  setText(byId("mode"), `${state.dry_run ? "Dry run: " : ""}${MODES[state.mode] ?? "On plan"}`);
  byId("mode").className = `status ${state.mode === "safe_state" ? "critical" : state.cause ? "warning" : "good"}`;
  byId("mode").title = state.cause ?? "";
  byId("held").hidden = !state.held_safe;
  byId("safe").disabled = state.held_safe;
  byId("resume").hidden = !state.flows;
  const rows = alarms.map(({ severity, text, device, since }) => [severity, device ? text : sentence(text), when(since, state.time)]);
  show(byId("alarms"), rows, () => rows.map(alarm));
  show(byId("figures"), figures(state), (all) => all.map(figure));
}

const alarm = ([severity, text, since]) =>
  html("p", { class: `notice ${severity}` }, icon("alarm"), html("span", {}, text), html("time", {}, `since ${since}`));

const figure = ([label, value, unit, note]) =>
  html(
    "div",
    { class: "card" },
    html("p", { class: "quiet" }, label),
    html("p", { class: "value" }, value, html("small", {}, unit)),
    html("p", { class: "quiet" }, note),
  );

function figures({ currency, savings, import_price, export_price }) {
  const price = ["Import price", fixed(import_price, 3), `${currency}/kWh`, `export earns ${fixed(export_price, 3)}`];
  if (!savings) return [price];
  const { today, month, total, since, stored_kwh } = savings;
  const stored = `${fixed(Math.abs(stored_kwh), 1)} kWh ${stored_kwh < 0 ? "less" : "more"} stored`;
  return [
    price,
    ["Bill today", fixed(today.cost, 2), currency, `${fixed(today.self_consumption_cost, 2)} if self-consuming`],
    ["Saved today", fixed(today.saved, 2), currency, Math.abs(stored_kwh) < 0.1 ? "against self-consumption" : stored],
    ["Saved this month", fixed(month.saved, 2), currency, since ? `${fixed(total.saved, 2)} since ${date(since)}` : ""],
  ];
}
