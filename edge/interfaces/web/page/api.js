// Calls the API with the token, which only this browser keeps.

const KEY = "edgewatt.token";
const WAIT_MS = 8000;

export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

export const token = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

export function keepToken(secret, lasting = false) {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  if (secret) (lasting ? localStorage : sessionStorage).setItem(KEY, secret);
}

export async function call(method, path, { body, secret = token(), waitMs = WAIT_MS } = {}) {
  const headers = { ...(secret && { Authorization: `Bearer ${secret}` }), "Content-Type": "application/json" };
  const request = { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(waitMs) };
  const response = await fetch(`api/v1/${path}`, request).catch(() => {
    throw new Refusal(0, "The site does not answer.");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({ error: `The site answered ${response.status}.` }));
  throw new Refusal(response.status, answer.error.replaceAll("the body: ", ""));
}

export const get = async (path, options) => (await call("GET", path, options)).json();

// With no body it clears.
export async function write(path, body) {
  await call(body ? "PUT" : "DELETE", path, { body });
  dispatchEvent(new Event("written"));
}
