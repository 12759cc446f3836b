// Invite sites, and revoke them.

import { showSecret } from "./administration.js";
import { call, follow, json } from "./api.js";
import { attempter, badge, confirmed, counted, field, fill, h, listing, redrawer } from "./dom.js";

const REFRESH_MS = 5000;

export async function showEnrolment({ view, signal }) {
  const [outage, notice, done, secrets, list] = [h("div"), h("div"), h("p", { role: "status" }), h("div"), h("div")];
  const attempt = attempter(notice);
  const [name, invited] = [0, 1].map(() => h("input", { required: true, maxlength: 200, autocomplete: "off", autocapitalize: "off" }));
  const hours = h("input", { type: "number", required: true, min: 1, max: 24 * 366, value: 72 });
  const redraw = redrawer(list, (sites) =>
    sites.length ? listing("Enrolled sites", ["site", "public key", "revoke"], sites.map(row), ["public key"]) : h("p", {}, "No site has enrolled."));
  const isEnrolled = async (site) => (await json("sites")).some((other) => other.name === site);

  async function refresh() {
    redraw((await json("sites", { signal })).map(({ name, online, public_key }) => ({ name, online, public_key })));
  }

  async function invite() {
    const site = name.value.trim();
    const consequence = "Whoever uses the new invitation replaces its key, and its present agent is then refused.";
    if (await isEnrolled(site) && !await confirmed(`${site} has enrolled already. Invite it again?`, consequence, "Invite again")) return;
    const { invitation } = await json("invitations", { method: "POST", body: { site, hours: hours.valueAsNumber } });
    showSecret(secrets, `Invitation for ${site}`, invitation,
      ["The site's operator puts it in ", h("code", {}, "agent.toml"), `. It works once, within ${counted(hours.valueAsNumber, "hour")}.`]);
    name.value = "";
  }

  async function revoke(site) {
    const consequence = await isEnrolled(site)
      ? "Its key and invitations end at once, and running analyses lose it. It can return with a new invitation and a new key."
      : "It has not enrolled. Its invitations will no longer work.";
    if (!await confirmed(`Revoke ${site}?`, consequence, "Revoke")) return;
    fill(done);
    await call(`sites/${encodeURIComponent(site)}/revoke`, { method: "POST" });
    fill(done, `${site} is revoked.`);
    await refresh();
  }

  const row = (site) => [
    [site.name, " ", badge(site.online ? "online" : "offline")],
    h("code", {}, site.public_key),
    h("button", { "aria-label": `Revoke ${site.name}`, onclick: attempt(() => revoke(site.name)) }, "Revoke"),
  ];

  fill(view,
    h("h2", {}, "Invite a site"),
    h("form", { class: "inline", onsubmit: attempt(invite) },
      field("site", "Site's name", name), field("hours", "Valid for (hours)", hours), h("button", { class: "primary" }, "Invite")),
    h("details", {},
      h("summary", {}, "Take back an unused invitation"),
      h("form", { class: "inline", onsubmit: attempt(() => revoke(invited.value.trim())) },
        field("invited", "Invited site", invited), h("button", {}, "Take back"))),
    notice, done, secrets,
    h("h2", {}, "Enrolled sites"), outage, list);
  await follow(refresh, REFRESH_MS, outage, signal);
}
