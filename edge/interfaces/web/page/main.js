// Asks for the state once a second, and for the rest when the state says that it has changed.

import { asWriter, caller, identify, openAccount, signOut } from "./account.js";
import { get, keepToken, token, write } from "./api.js";
import { showDemand } from "./demand.js";
import { showDevices } from "./devices.js";
import { byId, icon, setText, toast } from "./dom.js";
import { showFlows } from "./flows.js";
import { useZone } from "./format.js";
import { loadHistory } from "./history.js";
import { loadLog } from "./log.js";
import { loadPlan } from "./plan.js";
import { showSummary } from "./summary.js";

const EVERY_MS = 1000;
const HISTORY_EVERY_MS = 60e3;
const THEME = "edgewatt.theme";

const loaded = new Map();
const loading = new Set();
let wake = () => {};
let askedToSignIn = false;

// It is not awaited: a slow history must not hold back the present. A failure is tried again.
function refresh(load, state, ...version) {
  const text = JSON.stringify([...version, state.devices.map(({ name }) => name)]);
  if (loaded.get(load) === text || loading.has(load)) return;
  loading.add(load);
  load(state)
    .then(() => loaded.set(load, text), console.warn)
    .finally(() => loading.delete(load));
}

async function update() {
  if (!caller) await identify();
  const state = await get("state");
  useZone(state.timezone);
  document.body.className = state.flows ? "" : "partial";
  byId("offline").hidden = true;
  showSummary(state);
  showDevices(state);
  refresh(loadPlan, state, state.plans, state.mode, state.cause);
  refresh(loadHistory, state, Math.floor(Date.now() / HISTORY_EVERY_MS), state.time.slice(0, 13));
  if (state.flows) {
    showFlows(state);
    showDemand(state);
    refresh(loadLog, state, state.events);
  }
}

function fail(error) {
  const locked = error.status === 401;
  if (locked && token()) {
    toast("Your token is not known any more.");
    signOut();
    return;
  }
  document.body.classList.add(locked ? "waiting" : "stale");
  setText(byId("offline"), locked ? "Sign in to see this site." : `${error.message} What you see may be out of date.`);
  setText(byId("mode"), locked ? "" : "Not connected");
  byId("mode").className = "status critical";
  byId("offline").hidden = false;
  loaded.clear();
  if (locked && !askedToSignIn) openAccount();
  askedToSignIn ||= locked;
}

function applyTheme() {
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  document.documentElement.dataset.theme = localStorage.getItem(THEME) ?? preferred;
}

// Switching back to the system's own theme follows the system again.
function switchTheme() {
  const wanted = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  if (matchMedia(`(prefers-color-scheme: ${wanted})`).matches) localStorage.removeItem(THEME);
  else localStorage.setItem(THEME, wanted);
  applyTheme();
}

// A link may carry a token after its #, which is never sent to a server.
function takeTokenFromLink() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return;
  signOut();
  keepToken(given);
  history.replaceState(null, "", location.pathname);
}

const hold = (held) => () => asWriter(() => write("safe-state", { held }).catch((error) => toast(error.message)));

byId("theme").append(icon("theme"));
byId("account").append(icon("key"));
byId("theme").onclick = switchTheme;
byId("account").onclick = openAccount;
byId("safe").onclick = hold(true);
byId("resume").onclick = hold(false);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", applyTheme);
addEventListener("hashchange", takeTokenFromLink);
addEventListener("signed", () => loaded.clear());
for (const name of ["written", "signed", "visibilitychange"]) addEventListener(name, () => wake());
applyTheme();
takeTokenFromLink();

for (;;) {
  if (!document.hidden) await update().catch(fail);
  await new Promise((resolve) => setTimeout((wake = resolve), EVERY_MS));
}
