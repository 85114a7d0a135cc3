// The controls of one device.

import { write } from "./api.js";
import { choice, form, input, number, numberOrNull, openDialog } from "./dialog.js";
import { fromInput, policyName, sentence, toInput } from "./format.js";

export const MODES = { cheapest: "Cheapest", solar: "Solar only", now: "Now", off: "Off" };

const DURATIONS = [[60, "1 minute"], [900, "15 minutes"], [3600, "1 hour"], [14400, "4 hours"], [86400, "24 hours"]];
const SIGNS = {
  battery: "Positive charges, negative discharges.",
  pv: "It is a cap, written as a negative power.",
  wind: "It is a cap, written as a negative power.",
  generator: "Its output is a negative power.",
};

export function openControls(device, policies) {
  const send = (part, told, body) => async (values) => {
    await write(`devices/${encodeURIComponent(device.name)}/${part}`, body?.(values));
    return `${device.name}: ${told}`;
  };
  return openDialog(
    device.name,
    device.kind === "charger" && charging(device.control, send),
    manual(device, send),
    device.kind === "battery" && reserve(device.control, send),
    policy(device.control, policies, send),
  );
}

function manual({ kind, control }, send) {
  const range = { min: control.min_kw, max: control.max_kw };
  const body = (values) => ({ kw: Number(values.kw), duration_s: Number(values.duration_s) });
  return form({
    name: "manual",
    title: "Manual setpoint",
    hint: `${SIGNS[kind] ?? "The most that it may take."} The limits of the device and the grid still hold.`,
    fields: [
      number(`Power, ${range.min} to ${range.max} kW`, "kw", { ...range, value: control.manual_kw, required: true }),
      choice("For", "duration_s", DURATIONS, 900),
    ],
    actions: [
      control.manual_until && ["End it now", send("manual", "the manual setpoint has ended.")],
      ["Hold", send("manual", "the manual setpoint is set.", body)],
    ],
  });
}

function charging({ mode, asked }, send) {
  const departure = asked?.departure && toInput(asked.departure);
  const body = (values) => ({
    mode: values.mode,
    energy_kwh: numberOrNull(values.energy_kwh),
    departure: values.departure === departure ? asked.departure : values.departure ? fromInput(values.departure) : null,
  });
  return form({
    name: "charging",
    title: "Charging",
    hint: "Energy and departure are for this visit, or the next. Left empty, the car or the site file decides.",
    fields: [
      choice("Mode", "mode", Object.entries(MODES), mode),
      number("Energy in all, kWh", "energy_kwh", { min: 0, value: asked?.energy_kwh }),
      input("Departure", "departure", { type: "datetime-local", value: departure, wide: true }),
    ],
    actions: [
      asked && ["Reset", send("charging", "charging is back to its usual settings.")],
      ["Save", send("charging", "charging is set.", body)],
    ],
  });
}

function reserve(control, send) {
  const value = Number((100 * control.backup_soc).toFixed(2));
  return form({
    name: "reserve",
    title: "Backup reserve",
    hint: "The battery goes below this only while the grid is cut off.",
    fields: [number("Keep, %", "percent", { min: 0, max: 100, value, required: true })],
    actions: [
      ["Reset", send("reserve", "the reserve is the site file's again.")],
      ["Save", send("reserve", "the reserve is set.", (values) => ({ backup_soc: values.percent / 100 }))],
    ],
  });
}

function policy(control, policies, send) {
  const options = policies.map((name) => [name, sentence(policyName(name))]);
  return form({
    name: "policy",
    title: "Policy",
    hint: "It steers the device whenever no manual setpoint does.",
    fields: [choice("Steered by", "policy", options, control.policy)],
    actions: [
      ["Reset", send("policy", "the policy is the site file's again.")],
      ["Save", send("policy", "the policy is set.", (values) => values)],
    ],
  });
}
