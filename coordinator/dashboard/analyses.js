// The list of analyses, newest first.

import { follow, json } from "./api.js";
import { badge, fill, h, redrawer, table, when } from "./dom.js";

const PAGE = 25;
const REFRESH_MS = 1500;

export async function showAnalyses({ view, signal, me }) {
  const [notice, list] = [h("div"), h("div")];
  let offset = 0;
  const turn = (by) => () => {
    offset += by;
    refresh().catch(() => {});
  };
  const redraw = redrawer(list, ({ analyses, from }) => [
    analyses.length
      ? table("Analyses", ["analysis", "state", "dataset", "analyst", "submitted"], analyses.slice(0, PAGE).map(row))
      : h("p", {}, "There are none yet. ", me.role !== "viewer" && h("a", { href: "#/new" }, "Start one.")),
    h("p", { class: "actions" },
      from > 0 && h("button", { onclick: turn(-PAGE) }, "Newer"),
      analyses.length > PAGE && h("button", { onclick: turn(PAGE) }, "Older")),
  ]);

  async function refresh() {
    const from = (offset = Math.max(offset, 0));
    const analyses = await json(`analyses?limit=${PAGE + 1}&offset=${from}`, { signal });
    if (from === offset) redraw({ analyses, from });
  }

  document.title = "Analyses · fedinfer";
  fill(view, h("h1", {}, "Analyses"), notice, list);
  await follow(refresh, REFRESH_MS, notice, signal);
}

function row(analysis) {
  const note = analysis.error?.detail ?? (analysis.state === "running" && doing(analysis.progress));
  return [
    h("a", { href: `#/analyses/${analysis.id}` }, `${analysis.method} ${analysis.id.slice(0, 6)}`),
    [badge(analysis.state), h("span", { class: "note" }, note)],
    analysis.dataset,
    analysis.analyst,
    when(analysis.submitted_at),
  ];
}

export function doing(progress) {
  if (!progress) return "Computing.";
  const { round, title, waiting, approving } = progress;
  const names = waiting.map((site) => (approving.includes(site) ? `the operator of ${site} to approve` : site));
  const awaited = names.length > 5 ? `${names.length} sites` : new Intl.ListFormat("en").format(names);
  return `Round ${round}, ${title}: ${names.length ? `waiting for ${awaited}` : "combining"}.`;
}
