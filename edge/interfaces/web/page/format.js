// Numbers and times. Times are the site's, wherever the browser is.

export const HOUR_MS = 3600e3;
export const DAY_MS = 24 * HOUR_MS;

let zone;
let wallClock;

export function useZone(name) {
  if (name === zone) return;
  const shape = { year: "numeric", month: "numeric", day: "numeric", hour: "numeric", minute: "numeric" };
  wallClock = new Intl.DateTimeFormat("en-US", { ...shape, second: "numeric", hourCycle: "h23", timeZone: name });
  zone = name;
}

// A date whose UTC fields show the site's clock.
export function wall(time) {
  const parts = wallClock.formatToParts(new Date(time));
  const { year, month, day, hour, minute, second } = Object.fromEntries(parts.map((p) => [p.type, p.value]));
  return new Date(Date.UTC(year, month - 1, day, hour, minute, second));
}

// The second pass settles times near a clock change.
export function fromWall(shown) {
  const guess = shown - (wall(shown) - shown);
  return guess - (wall(guess) - shown);
}

export const toInput = (time) => wall(time).toISOString().slice(0, 16);
export const fromInput = (text) => new Date(fromWall(Date.parse(`${text}Z`))).toISOString();

const dated = (time, shape) => wall(time).toLocaleDateString("en-GB", { ...shape, timeZone: "UTC" });

export const clock = (time, seconds = false) => wall(time).toISOString().slice(11, seconds ? 19 : 16);
export const date = (time) => dated(time, { day: "numeric", month: "short" });
export const weekday = (time) => dated(time, { weekday: "short" });

export function when(time, now) {
  const today = toInput(time).slice(0, 10) === toInput(now).slice(0, 10);
  return today ? clock(time) : `${date(time)} ${clock(time)}`;
}

export function fixed(value, digits) {
  if (value === null || value === undefined) return "–";
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) ? `−${text}` : text;
}

export const power = (kw) => fixed(kw, Math.abs(kw) >= 100 ? 0 : 1);
export const percent = (share) => `${fixed(100 * share, 0)}%`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const policyName = (name) => ({ mpc: "the optimiser", self_consumption: "self-consumption" })[name] ?? name;
