// The plan, with the prices and forecasts that it was made for.

import { get } from "./api.js";
import { Chart } from "./chart.js";
import { byId, setText } from "./dom.js";
import { fixed, sentence } from "./format.js";
import { bands, chargePanel, sumColumns } from "./kinds.js";

const chart = new Chart(byId("plan"), "The plan: power, state of charge and prices");

export async function loadPlan(state) {
  const plan = await get("plan").catch((error) => (error.status === 404 ? null : Promise.reject(error)));
  const cost = plan?.cost ?? null;
  const note = state.held_safe ? "not followed in the safe state" : `expected bill ${fixed(cost, 2)} ${state.currency}`;
  setText(byId("plan-note"), cost === null ? "" : note);
  if (!plan) return chart.show(state.cause ? `${sentence(state.cause)}.` : "The site runs without a plan.");
  const times = plan.time.map(Date.parse);
  const stepMs = 1000 * plan.step_s;
  const prices = [
    { label: "Import price", tint: "text", shape: "line", values: plan.import_price },
    { label: "Export price", tint: "quiet", shape: "dashed", values: plan.export_price },
  ];
  chart.show({
    times,
    stepMs,
    start: times[0],
    end: times.at(-1) + stepMs,
    panels: [
      { title: "Power", unit: "kW", note: "uses above, supplies below", digits: 1, height: 156, series: powers(plan, state) },
      chargePanel(state.devices, plan.devices, true),
      { title: "Price per kWh", unit: state.currency, digits: 3, height: 56, series: prices },
    ],
  });
}

function powers(plan, state) {
  const series = bands(state.devices, plan.devices, plan.load_kw);
  const available = Object.values(plan.available_kw);
  if (available.length) {
    series.push({ label: "Forecast yield", tint: "solar", shape: "dashed", values: sumColumns(available).map((kw) => -kw) });
  }
  if (plan.grid_kw) {
    // A limit far above the plan would only flatten the drawing.
    const nearKw = 1.3 * Math.max(...plan.grid_kw, ...plan.load_kw);
    const limits = plan.import_limit_kw.map((kw) => (kw !== null && kw <= nearKw ? kw : null));
    series.push({ label: "Grid", tint: "grid", shape: "line", values: plan.grid_kw });
    if (limits.some((kw) => kw !== null)) {
      series.push({ label: "Import limit", tint: "critical", shape: "dashed", values: limits });
    }
  }
  return series;
}
