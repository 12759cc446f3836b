// One analysis: its rounds while it runs, and then its result.

import { call, download, follow, json } from "./api.js";
import { alert, attempter, badge, fill, h, redrawer, table, when } from "./dom.js";
import { doing, stateBadge } from "./states.js";

const PAUSE_MS = 200;
const SHOWN_ROUNDS = 8;

export async function showAnalysis({ view, signal, me }, id) {
  const [notice, heading, now, outcome, grid] = [h("div"), h("div"), h("p", { role: "status" }), h("div"), h("div")];
  const route = `analyses/${id}`;
  const attempt = attempter(notice);
  const redrawHeading = redrawer(heading, (analysis) => [describe(analysis, study), actions(analysis, me, attempt)]);
  const redrawGrid = redrawer(grid, rounds);
  let analysis, study;
  fill(view, heading, notice, now, outcome, grid);
  await follow(async () => {
    analysis = await json(analysis ? `${route}?wait=25&after=${analysis.revision}` : route, { signal });
    study ??= analysis.study && await json(`studies/${analysis.study}`, { signal });
    document.title = `${analysis.title ?? analysis.method}, ${analysis.state} · fedinfer`;
    redrawHeading({ ...analysis, revision: null, progress: null });
    fill(now, analysis.state === "running" && doing(analysis));
    redrawGrid(await json(`${route}/rounds`, { signal }));
    if (analysis.error) fill(outcome, alert(analysis.error.detail));
    if (analysis.state === "succeeded") fill(outcome, await reportOf(route, signal));
    return analysis.state !== "running";
  }, PAUSE_MS, notice, signal);
}

// A report that cannot be made must not take the result's other downloads with it.
async function reportOf(route, signal) {
  try {
    return article(await (await call(`${route}/report`, { signal })).text());
  } catch (error) {
    if (error.status !== 500) throw error;
    return alert(`The report cannot be shown. ${error.message}`);
  }
}

// The coordinator has escaped every name in it. Its styles are the same as this page's.
function article(report) {
  const template = h("template");
  template.innerHTML = report.slice(report.indexOf("<article"), report.lastIndexOf("</main>"));
  return template.content;
}

function describe(analysis, study) {
  const { id, method, dataset, analyst, state, submitted_at, title, formula } = analysis;
  const on = dataset ? ` on ${dataset}` : "";
  return [
    study && h("p", { class: "help above" }, "Study: ", h("a", { href: `#/studies/${study.id}` }, study.title)),
    state !== "succeeded" && [h("h1", {}, title ?? formula ?? method), title && formula && h("code", {}, formula)],
    h("p", {}, stateBadge(analysis), ` ${method}${on}, by ${analyst}, ${when(submitted_at)}. `, h("code", {}, id)),
  ];
}

function actions({ id, method, analyst, state, study }, me, attempt) {
  // A study's analyses belong to all its people.
  const mine = me.role === "administrator" || (me.role === "analyst" && (me.name === analyst || Boolean(study)));
  const save = (text, route, suffix) =>
    h("button", { onclick: attempt(() => download(`analyses/${id}/${route}`, `${method}-${id}${suffix}`)) }, text);
  const cancel = attempt(() => call(`analyses/${id}/cancel`, { method: "POST" }));
  return h("p", { class: "actions" },
    state === "running" && mine && h("button", { onclick: cancel }, "Cancel"),
    state === "succeeded" && [
      save("Download report", "report", ".html"),
      save("CSV", "csv", ".csv"),
      save("JSON", "result", ".json"),
      mine && save("Bundle", "bundle", ".bundle.json"),
    ],
    me.role !== "viewer" && h("a", { class: "button", href: `#/new/${method}/${id}` }, "Edit as a new job"));
}

function rounds(history) {
  const sites = [...new Set(history.flatMap((r) => [...r.answered, ...r.waiting, ...Object.keys(r.lost)]))].sort();
  const shown = history.slice(-SHOWN_ROUNDS);
  const headings = shown.map(({ round, title }) => h("span", { class: "round" }, `${round}. ${title}`));
  return sites.length > 0 && [
    h("h2", {}, shown.length < history.length ? `The last ${shown.length} rounds` : "Rounds"),
    table("Rounds", ["site", ...headings], sites.map((site) => [site, ...shown.map((round) => cell(site, round))])),
  ];
}

function cell(site, { answered, waiting, approving, lost }) {
  if (Object.hasOwn(lost, site)) return [badge("failed", "no summary"), h("span", { class: "aside" }, lost[site])];
  if (approving.includes(site)) return badge("approving", "awaits approval");
  if (waiting.includes(site)) return badge("running", "waiting");
  return answered.includes(site) && badge("succeeded", "answered");
}
