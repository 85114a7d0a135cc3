// A card for each device: its health, its power, and why it was told what it was.

import { asWriter } from "./account.js";
import { MODES, openControls } from "./controls.js";
import { byId, html, icon, setText, show } from "./dom.js";
import { fixed, percent, policyName, power, sentence, when } from "./format.js";
import { groupOf, kindName } from "./kinds.js";

const HEALTH = {
  ok: ["good", "OK"],
  starting: ["quiet", "Starting"],
  faulty: ["warning", "Faulty"],
  offline: ["critical", "Offline"],
};
const DOING = { battery: ["charging", "discharging"], meter: ["importing", "exporting"] };
const IDLE_KW = 0.05;

let updaters = [];

export function showDevices(state) {
  const layout = state.devices.map((device) => [device.name, device.kind, Boolean(device.control)]);
  show(byId("devices"), layout, () => {
    const cards = state.devices.map(card);
    updaters = cards.map(({ update }) => update);
    return cards.map(({ node }) => node);
  });
  state.devices.forEach((device, index) => updaters[index](device, state));
}

function card(first) {
  const tint = groupOf(first);
  const part = (tag, name) => html(tag, { class: name });
  const [about, health, kw, facts] = [part("p", "quiet"), part("span", ""), part("span", ""), part("span", "facts")];
  const [level, mark] = [part("div", "level"), part("div", "mark")];
  const [why, manual, problem] = [part("p", "why"), part("p", "manual warning"), part("p", "problem critical")];
  const gauge = html("div", { class: "gauge", tint }, level, mark);
  let latest;
  const onclick = () => asWriter(() => openControls(...latest));
  const node = html(
    "article",
    { class: "card device", "data-name": first.name },
    html(
      "header",
      {},
      html("span", { class: "badge", tint }, icon(tint)),
      html("div", { class: "name" }, html("h3", {}, first.name), about),
      health,
    ),
    html(
      "div",
      { class: "now" },
      html("span", { class: "value" }, kw, html("small", {}, "kW")),
      facts,
      first.control && html("button", { onclick, "aria-label": `Control ${first.name}` }, "Control"),
    ),
    gauge,
    problem,
    manual,
    why,
  );

  function update(device, state) {
    const { control } = device;
    const seen = device.health === "offline" ? null : device.measurement;
    const share = filledShare(seen, control);
    latest = [device, state.policies];
    health.className = `status ${HEALTH[device.health][0]}`;
    setText(health, HEALTH[device.health][1]);
    setText(about, [kindName(device), device.protocol, control && policyName(control.policy)].filter(Boolean).join(" · "));
    about.title = device.identity ?? "";
    setText(kw, power(seen?.kw));
    setText(facts, seen ? factsOf(device, seen, state).filter(Boolean).join(" · ") : "");
    gauge.hidden = share === null;
    level.style.width = `${Math.min(Math.max(100 * share, 0), 100)}%`;
    mark.hidden = !control?.backup_soc;
    mark.style.left = `${100 * control?.backup_soc}%`;
    setText(problem, device.problem ? sentence(device.problem) : "");
    const until = control?.manual_until && when(control.manual_until, state.time);
    setText(manual, until ? `Manual: ${power(control.manual_kw)} kW until ${until}` : "");
    setText(why, control ? orderText(device) : limitsText(device, state.flows));
  }

  return { node, update };
}

function filledShare(seen, control) {
  if (!seen || !control?.car) return seen?.soc ?? null;
  const { taken_kwh, missing_kwh } = control.car;
  return taken_kwh / (taken_kwh + missing_kwh) || 0;
}

function factsOf({ kind, control }, seen, state) {
  const car = control?.car;
  return [
    Math.abs(seen.kw) > IDLE_KW && DOING[kind]?.[Number(seen.kw < 0)],
    seen.soc !== null && `${percent(seen.soc)} full`,
    control?.backup_soc && `reserve ${percent(control.backup_soc)}`,
    seen.temperature_c !== null && `${fixed(seen.temperature_c, 1)} °C`,
    control?.mode && MODES[control.mode],
    car && `${fixed(car.taken_kwh, 1)} of ${fixed(car.taken_kwh + car.missing_kwh, 1)} kWh`,
    car?.departure && `by ${when(car.departure, state.time)}`,
  ];
}

function orderText({ kind, control: { setpoint } }) {
  if (!setpoint) return "";
  if (setpoint.kw === null) return `${sentence(setpoint.why)}.`;
  const order = ["pv", "wind"].includes(kind) ? `May give ${power(-setpoint.kw)}` : `Set to ${power(setpoint.kw)}`;
  return `${order} kW – ${setpoint.why}.`;
}

function limitsText({ kind, measurement }, flows) {
  if (kind !== "meter" || !flows) return "";
  const limits = ["import", "export"]
    .filter((way) => flows[`${way}_limit_kw`] !== null)
    .map((way) => `${way} up to ${power(flows[`${way}_limit_kw`])} kW`);
  const currents = measurement?.currents_a?.map((amperes, phase) => `L${phase + 1} ${fixed(amperes, 1)} A`);
  return [limits.length && `The site may ${limits.join(" and ")}.`, currents?.join(" · ")].filter(Boolean).join(" ");
}
