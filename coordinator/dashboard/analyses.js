// The list of analyses, grouped by study, newest first.

import { allStudies, json } from "./api.js";
import { field, fill, h, listing, when } from "./dom.js";
import { pagedList } from "./paging.js";
import { stateCell } from "./states.js";

export async function showAnalyses({ view, signal, me, query }) {
  const [studies, methods] = await Promise.all([allStudies(signal), json("methods", { signal })]);
  const titles = new Map(studies.map((study) => [study.id, study.title]));
  const search = h("input", { type: "search", maxlength: 200, value: query.get("search"), placeholder: "title, formula, method or analyst" });
  const study = h("select", {},
    h("option", { value: "" }, "All analyses"),
    [...titles].map(([id, title]) => h("option", { value: id, selected: id === query.get("study") }, title)));
  const filters = () => Object.entries({ search: search.value.trim(), study: study.value }).filter(([, value]) => value);
  const list = pagedList(load, draw, signal);

  async function load(page) {
    const analyses = await json(`analyses?${new URLSearchParams([...Object.entries(page), ...filters()])}`, { signal });
    if (analyses.some((analysis) => analysis.study && !titles.has(analysis.study))) {
      for (const { id, title } of await allStudies(signal)) titles.set(id, title);
    }
    return analyses;
  }

  function draw(analyses) {
    if (!analyses.length) return h("p", {}, filters().length ? "No analysis matches." : noneYet(me));
    return [...new Set(analyses.map((analysis) => analysis.study))].map((id) => {
      const title = id ? titles.get(id) ?? id : "In no study";
      const rows = analyses.filter((analysis) => analysis.study === id).map((analysis) => row(analysis, methods));
      return h("section", { class: "analyses" },
        titles.size > 0 && h("h2", {}, id ? h("a", { href: `#/studies/${id}` }, title) : title),
        listing(`Analyses: ${title}`, ["analysis", "state", "submitted"], rows));
    });
  }

  // The address keeps the search, so that Back returns to it.
  function oninput() {
    history.replaceState(null, "", `#/analyses?${new URLSearchParams(filters())}`);
    list.restart();
  }

  document.title = "Analyses · fedinfer";
  fill(view,
    h("h1", {}, "Analyses"),
    h("div", { class: "inline", role: "search", oninput }, field("search", "Search", search), titles.size > 0 && field("study", "Study", study)),
    list.elements);
  await list.follow();
}

const noneYet = (me) => ["There are none yet. ", me.role !== "viewer" && h("a", { href: "#/new" }, "Start one.")];

function row(analysis, methods) {
  const { id, title, formula, method, dataset, analyst, submitted_at } = analysis;
  const name = title ?? formula ?? (methods.find((each) => each.name === method)?.title || method);
  return [
    [
      h("a", { href: `#/analyses/${id}`, class: "brief" }, name),
      h("span", { class: "aside brief" }, method, dataset && ` on ${dataset}`, title && formula && [": ", h("code", {}, formula)]),
    ],
    stateCell(analysis),
    h("span", { class: "aside" }, `${when(submitted_at)}, by ${analyst}`),
  ];
}
