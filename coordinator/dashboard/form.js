// Fill in a job. The form is made from the method's JSON schema.

import { allStudies, json } from "./api.js";
import { alert, fill, h } from "./dom.js";
import { fieldsOf } from "./fields.js";

const ON_ROWS = ["dataset", "sites", "levels", "where", "derive", "on_site_loss"];

export async function showForm({ view, signal, me }, name, earlier) {
  const [seen, methods, sites, analysis] = await Promise.all([
    allStudies(signal),
    ...["methods", "sites", earlier && `analyses/${earlier}`].map((route) => route && json(route, { signal })),
  ]);
  const method = methods.find((candidate) => candidate.name === name);
  if (!method) throw new Error(`There is no method ${name}.`);
  const { json_schema: schema, example } = method;
  const studies = seen.filter((study) => study.people.includes(me.name) || study.id === analysis?.study);
  const datasets = [...new Set(sites.flatMap((site) => site.datasets))].sort();
  const context = { definitions: schema.$defs, sites: sites.map((site) => site.name), datasets, studies };
  const needsSites = !schema.required?.includes("studies");
  const skipped = ["method", needsSites ? [] : ON_ROWS, studies.length ? [] : "study"].flat();
  const values = analysis?.spec ?? { dataset: needsSites && datasets.length === 1 ? datasets[0] : null };
  // An earlier job's `sites` are then its studies' names, and no choice among the enrolled sites.
  if (values.studies?.length) values.sites = null;
  const fields = fieldsOf(schema, context, values, example, skipped);
  const [notice, columns] = [h("div"), h("p", { class: "columns help" })];
  const button = h("button", { class: "primary" }, "Start the analysis");
  const field = (wanted) => fields.find((candidate) => candidate.name === wanted);
  const hasTerms = (field("family") ?? field("loss")) && !field("treatment");
  const usual = Object.keys(example).flatMap((own) => (own === "formula" && hasTerms ? [own, "exposure"] : own));
  const main = ["title", "study", "dataset", ...usual, "where"].map(field).filter(Boolean);
  const showColumns = () => fill(columns, sharedColumns(sites, field("dataset")?.read()));

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    const errors = await start(name, fields);
    button.disabled = false;
    // The coordinator blames `formula` for a fault in a model's formula too.
    const errorOf = (each) => [each.name, ...each.parts.filter((part) => !field(part))].map((own) => errors.fields?.[own]).find(Boolean);
    for (const each of fields) each.showError(errorOf(each));
    const first = fields.find(errorOf);
    fill(notice, errors.message && alert(first ? "Correct the marked fields." : errors.message));
    first?.focus();
  }

  (field("formula") ?? field("columns") ?? field("model"))?.element.append(columns);
  showColumns();
  document.title = `New ${name} analysis · fedinfer`;
  fill(view, h("form", { onsubmit, onchange: showColumns, novalidate: true },
    h("h1", {}, method.title),
    h("p", { class: "help" }, `${method.question} `, h("code", {}, name), ` assumes that ${method.assumption}.`),
    main.map((each) => each.element),
    h("details", {}, h("summary", {}, "More options"), fields.filter((each) => !main.includes(each)).map((each) => each.element)),
    notice,
    button));
}

// Goes to the new analysis's page, or else returns what was wrong.
async function start(method, fields) {
  const [job, unreadable] = [{ method }, {}];
  for (const field of fields) {
    try {
      job[field.name] = field.read();
    } catch (error) {
      unreadable[field.name] = error.message;
    }
  }
  if (Object.keys(unreadable).length) return { message: "unreadable", fields: unreadable };
  try {
    location.hash = `#/analyses/${(await json("analyses", { method: "POST", body: job })).id}`;
    return {};
  } catch (problem) {
    return problem;
  }
}

function sharedColumns(sites, dataset) {
  const lists = sites.map((site) => site.offer[dataset]?.columns).filter(Boolean);
  const sets = lists.map((list) => new Set(list.map((column) => column.toLowerCase())));
  const shared = (lists[0] ?? []).filter((column) => sets.every((set) => set.has(column.toLowerCase())));
  return shared.length > 0 && ["Columns: ", shared.map((column) => [h("code", {}, column), " "])];
}
