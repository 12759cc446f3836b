// Sign in, and show the page that the address names.

import { administrative } from "./administration.js";
import { showAnalyses } from "./analyses.js";
import { showAnalysis } from "./analysis.js";
import { json, session } from "./api.js";
import { showAudit } from "./audit.js";
import { alert, fill, h } from "./dom.js";
import { showEnrolment } from "./enrolment.js";
import { showForm } from "./form.js";
import { showMethods } from "./methods.js";
import { returnFromProvider, showAccount, showSignIn, signOut } from "./sign_in.js";
import { showSites } from "./sites.js";
import { showStudies } from "./studies.js";
import { showStudy } from "./study.js";
import { showTokens } from "./tokens.js";

const PAGES = [
  [/^#\/analyses\/(\w+)$/, showAnalysis],
  [/^#\/new\/(\w+)(?:\/(\w+))?$/, showForm],
  [/^#\/new$/, showMethods],
  [/^#\/account$/, showAccount],
  [/^#\/sites$/, showSites],
  [/^#\/studies\/(\w+)$/, showStudy],
  [/^#\/studies$/, showStudies],
  [/^#\/admin\/tokens$/, administrative("tokens", showTokens)],
  [/^#\/admin\/audit$/, administrative("audit", showAudit)],
  [/^#\/admin/, administrative("sites", showEnrolment)],
  [/^/, showAnalyses],
];
const [main, nav, account] = ["main", "nav", ".account"].map((selector) => document.querySelector(selector));
let leaving = new AbortController();
let offer;

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  // Each page gets its own element, so that a late answer cannot write into the next one.
  const view = h("div");
  try {
    offer ??= await json("sign-on", { signal, token: null });
    const { provider } = offer;
    if (!session.token) {
      fill(nav);
      fill(account);
      return showSignIn(main, provider, route);
    }
    const me = await json("me", { signal });
    showNavigation(me);
    fill(main, view).focus({ preventScroll: true });
    scrollTo(0, 0);
    const [path, query] = location.hash.split("?");
    const [pattern, show] = PAGES.find(([candidate]) => candidate.test(path));
    await show({ view, signal, me, provider, query: new URLSearchParams(query) }, ...path.match(pattern).slice(1));
  } catch (error) {
    if (!signal.aborted) fill(main, alert(error.message), h("button", { onclick: route }, "Try again"));
  }
}

function showNavigation(me) {
  const links = {
    "#/analyses": "Analyses",
    "#/studies": "Studies",
    "#/sites": "Sites",
    "#/new": me.role !== "viewer" && "New analysis",
    "#/admin": me.role === "administrator" && "Administration",
  };
  const here = location.hash || "#/analyses";
  fill(nav,
    Object.entries(links).map(([href, text]) =>
      text && h("a", { href, "aria-current": here.startsWith(href) && "page" }, text)));
  fill(account, h("a", { href: "#/account" }, `${me.name} (${me.role})`), h("button", { onclick: signOut }, "Sign out"));
}

await returnFromProvider();
addEventListener("hashchange", route);
route();
