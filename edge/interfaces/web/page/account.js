// Who is signed in.

import { get, keepToken, token } from "./api.js";
import { choice, form, input, openDialog } from "./dialog.js";
import { byId } from "./dom.js";

export let caller = null;

function become(identity) {
  caller = identity;
  byId("account").classList.toggle("on", Boolean(token()));
  byId("account").ariaLabel = byId("account").title = token() ? `Signed in as ${caller?.name}` : "Sign in";
  dispatchEvent(new Event("signed"));
}

export const identify = async () => become(await get("caller"));

export function signOut() {
  keepToken(null);
  become(null);
}

async function signIn({ secret, keep }) {
  if (!/^[!-~]+$/.test(secret.trim())) throw new Error("That is not a token. Copy it again.");
  const identity = await get("caller", { secret: secret.trim() }).catch((error) => {
    throw error.status === 401 ? new Error("This token is not known. If it is new, reload the site's file.") : error;
  });
  keepToken(secret.trim(), keep === "device");
  become(identity);
  return `Signed in as ${identity.name}.`;
}

export function openAccount() {
  const leave = () => {
    signOut();
    return "Signed out.";
  };
  const known = token() && caller && `Signed in as ${caller.name}, with the right to ${caller.right}.`;
  return openDialog(
    "Sign in",
    form({
      name: "account",
      hint: known || "Every change needs a token. Make one on the gateway: edgewatt token SITE NAME --right write",
      fields: [
        input("Token", "secret", { type: "password", required: true, autofocus: true, autocomplete: "off" }),
        choice("Keep it", "keep", [["tab", "in this tab"], ["device", "on this device"]]),
      ],
      actions: [token() && ["Sign out", leave], ["Sign in", signIn]],
    }),
  );
}

// Asks for a token first where one is needed.
export async function asWriter(act) {
  const mayWrite = () => caller && caller.right !== "read";
  if (!mayWrite()) await openAccount();
  if (mayWrite()) await act();
}
