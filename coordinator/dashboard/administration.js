// What the administrators' pages share. It is the API that keeps others out; this only spares them its refusals.

import { alert, fill, h } from "./dom.js";

const TABS = { sites: "Enrolment", tokens: "Tokens", audit: "Audit record" };

export const administrative = (tab, show) => async (page) => {
  document.title = `${TABS[tab]} · fedinfer`;
  if (page.me.role !== "administrator") return fill(page.view, alert("This page is for administrators."));
  const view = h("div");
  fill(page.view,
    h("h1", {}, "Administration"),
    h("nav", { class: "tabs", "aria-label": "Administration" }, Object.entries(TABS).map(([name, text]) =>
      h("a", { href: `#/admin/${name}`, "aria-current": name === tab && "page" }, text))),
    view);
  await show({ ...page, view });
};

// The secret is kept nowhere but in this element.
export function showSecret(place, title, secret, advice) {
  const [code, said] = [h("code", {}, secret), h("span", { class: "help", role: "status" })];

  // A page on plain HTTP has no clipboard.
  async function copy() {
    getSelection().selectAllChildren(code);
    const isCopied = await navigator.clipboard?.writeText(secret).then(() => true, () => false);
    fill(said, isCopied ? "Copied." : "It is selected. Copy it with the keyboard.");
  }

  const panel = h("section", { class: "secret", tabindex: -1, "aria-label": title },
    h("strong", {}, title),
    code,
    h("p", {}, "Copy it now: it cannot be shown again. ", advice),
    h("p", { class: "actions" }, h("button", { onclick: copy }, "Copy"), h("button", { onclick: () => panel.remove() }, "Done"), said));
  place.prepend(panel);
  panel.focus();
}
