// Where the power goes: each group around the site's hub, with dots that run along its wire.

import { byId, glyph, setText, show, svg } from "./dom.js";
import { percent, power } from "./format.js";
import { GROUPS, groupOf, sum } from "./kinds.js";

const CLOCKWISE = ["grid", "solar", "wind", "generator", "load", "flexible", "car", "battery"];
const [WIDTH, HEIGHT, RADIUS] = [400, 366, 29];
const IDLE_KW = 0.05;

let updaters = [];

export function showFlows({ devices, flows }) {
  const groups = CLOCKWISE.filter((name) => name === "load" || devices.some((each) => groupOf(each) === name));
  show(byId("flows"), groups, () => {
    const spokes = groups.map((name, index) => spoke(name, Math.PI * (1 + (2 * index) / groups.length)));
    const hub = svg("circle", { class: "hub", cx: WIDTH / 2, cy: HEIGHT / 2, r: 7 });
    updaters = spokes.map(({ update }) => update);
    return [svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}` }, spokes.map(({ node }) => node), hub)];
  });
  const readings = groups.map((name) => reading(name, devices, flows));
  const mostKw = Math.max(...readings.map(({ kw }) => Math.abs(kw)));
  readings.forEach((each, index) => updaters[index](each, mostKw));
}

// `kw` is positive away from the hub.
function reading(name, devices, flows) {
  if (name === "load") return { kw: flows.load_kw, caption: GROUPS.load };
  if (name === "grid") {
    const kw = flows.grid_kw === null ? null : -flows.grid_kw;
    const caption = flows.islanded ? "Grid is cut off" : kw > IDLE_KW ? "Export" : kw < -IDLE_KW ? "Import" : "Grid";
    return { kw, caption };
  }
  const seen = devices.filter((each) => groupOf(each) === name && each.health !== "offline" && each.measurement);
  const kw = sum(seen.map((each) => each.measurement.kw));
  if (name !== "battery" || !seen.length) return { kw, caption: GROUPS[name] };
  const soc = sum(seen.map((each) => each.measurement.soc)) / seen.length;
  return { kw, soc, caption: `${GROUPS.battery} ${percent(soc)}` };
}

function spoke(name, angle) {
  const [x, y] = [WIDTH / 2 + 148 * Math.cos(angle), HEIGHT / 2 + 112 * Math.sin(angle)];
  const ends = { x1: WIDTH / 2, y1: HEIGHT / 2, x2: x, y2: y };
  const textY = Math.sin(angle) < -0.3 ? -RADIUS - 23 : RADIUS + 20;
  const flow = svg("line", { ...ends, class: "flow" });
  const ring = svg("circle", { class: "ring", r: RADIUS, pathLength: 1 });
  const [value, label] = [svg("text", { y: textY }), svg("text", { y: textY + 15, class: "caption" })];
  const disc = svg("circle", { class: "disc", r: RADIUS });
  const body = svg("g", { transform: `translate(${x} ${y})` }, disc, ring, glyph(name, "scale(1.25) translate(-12 -12)"), value, label);

  function update({ kw, soc, caption }, mostKw) {
    const flowing = Math.abs(kw) > IDLE_KW;
    flow.setAttribute("stroke-width", flowing ? 3.5 + 4.5 * Math.abs(kw / mostKw) : 0);
    flow.classList.toggle("inward", kw < 0);
    ring.setAttribute("stroke-dasharray", `${Math.max(soc ?? Number(flowing), 0)} 1`);
    setText(value, kw === null ? "no data" : `${power(Math.abs(kw))} kW`);
    setText(label, name === "load" && kw < -IDLE_KW ? "Other generation" : caption);
  }

  return { node: svg("g", { tint: name }, svg("line", { ...ends, class: "wire" }), flow, body), update };
}
