// Sign in, and show the page that the address names.

import { showAnalyses } from "./analyses.js";
import { showAnalysis } from "./analysis.js";
import { json, session } from "./api.js";
import { alert, fill, h } from "./dom.js";
import { showForm, showMethods } from "./form.js";
import { showSites } from "./sites.js";

const PAGES = [
  [/^#\/analyses\/(\w+)$/, showAnalysis],
  [/^#\/new\/(\w+)(?:\/(\w+))?$/, showForm],
  [/^#\/new$/, showMethods],
  [/^#\/sites$/, showSites],
  [/^/, showAnalyses],
];
const [main, nav] = ["main", "nav"].map((tag) => document.querySelector(tag));
let leaving = new AbortController();

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  if (!session.token) return signIn();
  // Each page gets its own element, so that a late answer cannot write into the next one.
  const view = h("div");
  try {
    const me = await json("me", { signal });
    showNavigation(me);
    fill(main, view).focus({ preventScroll: true });
    scrollTo(0, 0);
    const [pattern, show] = PAGES.find(([candidate]) => candidate.test(location.hash));
    await show({ view, signal, me }, ...location.hash.match(pattern).slice(1));
  } catch (error) {
    if (!signal.aborted) fill(main, alert(error.message), h("button", { onclick: route }, "Try again"));
  }
}

function showNavigation(me) {
  const links = { "#/analyses": "Analyses", "#/sites": "Sites", "#/new": me.role !== "viewer" && "New analysis" };
  const here = location.hash || "#/analyses";
  fill(nav,
    Object.entries(links).map(([href, text]) =>
      text && h("a", { href, "aria-current": here.startsWith(href) && "page" }, text)),
    h("span", { class: "who" }, `${me.name} (${me.role})`),
    h("button", { onclick: () => session.end() }, "Sign out"));
}

function signIn() {
  const input = h("input", { id: "token", type: "password", autocomplete: "off", required: true });
  const notice = h("div");

  async function onsubmit(event) {
    event.preventDefault();
    const token = input.value.trim();
    try {
      if (!/^[!-~]+$/.test(token)) throw new Error("That is not a token.");
      await json("me", { token });
      session.begin(token);
      await route();
    } catch (error) {
      fill(notice, alert(error.message));
    }
  }

  document.title = "Sign in · fedinfer";
  fill(nav);
  fill(main, h("form", { onsubmit },
    h("h1", {}, "Sign in"),
    h("div", { class: "field" },
      h("label", { for: "token" }, "Token"),
      input,
      h("p", { class: "help" }, "Your consortium's administrator gives you one."),
      notice),
    h("button", { class: "primary" }, "Sign in")));
  input.focus();
}

addEventListener("hashchange", route);
route();
