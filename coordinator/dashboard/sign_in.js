// Sign in with a token, or sign on at the provider.

import { showSecret } from "./administration.js";
import { call, json, session } from "./api.js";
import { alert, attempter, field, fill, h, when } from "./dom.js";

const PENDING = "fedinfer sign-on";
// The provider sends the browser back to this very page, under whatever path a proxy serves it.
const redirect_uri = location.origin + location.pathname;
const post = (route, body) => json(route, { method: "POST", body, token: null });
// Shown once, by the page that the browser comes back to.
let scriptToken, refusal;

async function leaveForProvider(purpose) {
  const { url, state, verifier } = await post("sign-on/start", { redirect_uri });
  sessionStorage.setItem(PENDING, JSON.stringify({ state, verifier, purpose, page: location.hash }));
  location.assign(url);
}

export async function returnFromProvider() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("state")) return;
  const { state, verifier, purpose, page = "" } = JSON.parse(sessionStorage.getItem(PENDING)) ?? {};
  sessionStorage.removeItem(PENDING);
  history.replaceState(null, "", redirect_uri + page);
  try {
    // Otherwise a link could sign its reader on as its author, or put words on this page.
    if (answer.get("state") !== state) throw new Error("That sign-on was not begun in this tab. Try again.");
    if (!answer.has("code")) {
      throw new Error(`The provider did not sign you on: ${answer.get("error_description") ?? answer.get("error")}`);
    }
    const made = await post("sign-on/finish", { redirect_uri, code: answer.get("code"), verifier, purpose });
    if (purpose === "script") scriptToken = made;
    else session.begin(made.token);
  } catch (error) {
    if (session.token) refusal = error.message;
    else session.end(error.message);
  }
}

export async function signOut() {
  const { token } = session;
  session.end();
  // The tab has forgotten the token, whether or not the coordinator hears of it.
  await call("sign-out", { method: "POST", token }).catch(() => {});
}

export function showSignIn(main, provider, onward) {
  const input = h("input", { type: "password", autocomplete: "off", required: true });
  const notice = h("div", {}, session.whyEnded && alert(session.whyEnded));
  const attempt = attempter(notice);

  async function useToken() {
    const token = input.value.trim();
    if (!/^[!-~]+$/.test(token)) throw new Error("That is not a token.");
    await json("me", { token });
    session.begin(token);
    await onward();
  }

  const signOn = provider &&
    h("button", { type: "button", class: "primary", onclick: attempt(() => leaveForProvider("dashboard")) }, `Sign on with ${provider}`);
  document.title = "Sign in · fedinfer";
  fill(main,
    h("h1", {}, "Sign in"),
    notice,
    h("p", {}, signOn),
    h("form", { onsubmit: attempt(useToken) },
      provider && h("h2", {}, "Or use a token"),
      field("token", "Token", input, "Your consortium's administrator gives you one."),
      h("button", { class: !provider && "primary" }, "Sign in")));
  (signOn || input).focus();
}

export function showAccount({ view, me, provider }) {
  const [notice, secrets] = [h("div", {}, refusal && alert(refusal)), h("div")];
  document.title = "Your account · fedinfer";
  fill(view,
    h("h1", {}, "Your account"),
    h("dl", { class: "facts" },
      h("dt", {}, "name in studies"), h("dd", {}, me.name),
      h("dt", {}, "role"), h("dd", {}, me.role),
      h("dt", {}, "sign-in expires"), h("dd", {}, when(me.expires_at))),
    provider && [
      h("h2", {}, "Python, R and the command line"),
      h("p", { class: "purpose" }, `They need a token. You sign on with ${provider} for each one, and it expires by itself.`),
      h("button", { class: "primary", onclick: attempter(notice)(() => leaveForProvider("script")) }, "Get a token for scripts"),
    ],
    notice, secrets);
  if (scriptToken) {
    const { name, role, token, expires_at } = scriptToken;
    showSecret(secrets, `Token for ${name} (${role})`, token, `Put it in FEDINFER_TOKEN. It works until ${when(expires_at)}.`);
  }
  scriptToken = refusal = undefined;
}
