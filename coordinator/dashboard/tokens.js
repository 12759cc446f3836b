// Make people's tokens, and revoke them.

import { showSecret } from "./administration.js";
import { call, json } from "./api.js";
import { attempter, badge, confirmed, counted, field, fill, h, listing, redrawer, when } from "./dom.js";

const ROLES = ["analyst", "viewer", "administrator"];
const HELP = "A viewer reads results, and an analyst also runs jobs. An administrator also sees every study, and these pages. " +
  "Studies and sites' policies know a person by name, so give no one a name that another has had.";
const PURPOSES = { dashboard: "the dashboard", script: "scripts" };

const hasExpired = (token) => token.expires_at && new Date(token.expires_at) <= new Date();
const works = (token) => !token.revoked_at && !hasExpired(token);

export async function showTokens({ view, signal, me }) {
  const [notice, secrets, list] = [h("div"), h("div"), h("div")];
  const attempt = attempter(notice);
  const name = h("input", { required: true, maxlength: 200, autocomplete: "off", autocapitalize: "off" });
  const role = h("select", {}, ROLES.map((each) => h("option", {}, each)));
  const days = h("input", { type: "number", min: 0, step: "any", placeholder: "never" });
  const redraw = redrawer(list, (shown) => listing("Tokens", ["person", "id", "made", "expires", "revoke"], shown.map(row), ["id", "made", "expires"]));
  let tokens;

  async function refresh() {
    tokens = (await json("tokens", { signal })).reverse();
    redraw([...tokens.filter(works), ...tokens.filter((token) => !works(token))]);
  }

  async function create() {
    const body = { name: name.value.trim(), role: role.value, days: days.value ? Number(days.value) : null };
    const made = await json("tokens", { method: "POST", body });
    const end = made.expires_at ? when(made.expires_at) : "it is revoked";
    showSecret(secrets, `Token for ${made.name} (${made.role})`, made.token, `It works until ${end}.`);
    name.form.reset();
    await refresh();
  }

  async function revoke(token) {
    const own = token.name === me.name ? " If you signed in with it, you will be signed out." : "";
    const others = tokens.filter((other) => other.name === token.name && other.id !== token.id && works(other)).length;
    const kept = others ? ` This person keeps ${counted(others, "other token")}.` : "";
    const consequence = `The token ${token.id} stops working at once, and for good.${kept}${own}`;
    if (!await confirmed(`Revoke this token of ${token.name}?`, consequence, "Revoke")) return;
    await call(`tokens/${token.id}/revoke`, { method: "POST" });
    await refresh();
  }

  const row = (token) => [
    [token.name, h("span", { class: "aside" }, token.role, token.sign_on && `, signed on for ${PURPOSES[token.sign_on]}`)],
    h("code", {}, token.id),
    when(token.created_at),
    hasExpired(token) ? badge("", `expired ${when(token.expires_at)}`) : when(token.expires_at),
    token.revoked_at
      ? badge("", `revoked ${when(token.revoked_at)}`)
      : h("button", { "aria-label": `Revoke ${token.id} of ${token.name}`, onclick: attempt(() => revoke(token)) }, "Revoke"),
  ];

  fill(view,
    h("h2", {}, "Make a token"),
    h("form", { class: "inline", onsubmit: attempt(create) },
      field("person", "Person's name", name), field("role", "Role", role), field("days", "Days until it expires", days),
      h("button", { class: "primary" }, "Make the token")),
    h("p", { class: "help purpose" }, HELP),
    notice, secrets,
    h("h2", {}, "Tokens"), list);
  await refresh();
}
