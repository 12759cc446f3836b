// Choose a method, and fill in its job. The form is made from the method's JSON schema.

import { json } from "./api.js";
import { alert, fill, h } from "./dom.js";
import { fieldsOf } from "./fields.js";

export async function showMethods({ view, signal }) {
  const cards = (await json("methods", { signal })).map(({ name, question, assumption }) =>
    h("a", { class: "card", href: `#/new/${name}` },
      h("h2", {}, question),
      h("p", { class: "help" }, h("code", {}, name), ` assumes that ${assumption}.`)));
  document.title = "New analysis · fedinfer";
  fill(view, h("h1", {}, "What is your question?"), h("div", { class: "cards" }, cards));
}

export async function showForm({ view, signal }, name, earlier) {
  const [methods, sites, analysis] = await Promise.all(
    ["methods", "sites", earlier && `analyses/${earlier}`].map((route) => route && json(route, { signal })));
  const method = methods.find((candidate) => candidate.name === name);
  if (!method) throw new Error(`There is no method ${name}.`);
  const { json_schema: schema, example } = method;
  const datasets = [...new Set(sites.flatMap((site) => site.datasets))].sort();
  const context = { definitions: schema.$defs, sites: sites.map((site) => site.name), datasets };
  const needsSites = "formula" in schema.properties || "columns" in schema.properties;
  const skipped = needsSites ? ["method"] : ["method", "dataset", "sites", "levels", "on_site_loss"];
  const values = analysis?.spec ?? { dataset: needsSites && datasets.length === 1 ? datasets[0] : null };
  // An earlier job's `sites` are then its studies' names, and no choice among the enrolled sites.
  if (values.studies?.length) values.sites = null;
  const fields = fieldsOf(schema, context, values, example, skipped);
  const isMain = (field) => field.name === "dataset" || field.name in example;
  const [notice, columns] = [h("div"), h("p", { class: "columns help" })];
  const button = h("button", { class: "primary" }, "Start the analysis");
  const field = (wanted) => fields.find((candidate) => candidate.name === wanted);
  const showColumns = () => fill(columns, sharedColumns(sites, field("dataset")?.read()));

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    const errors = await start(name, fields);
    button.disabled = false;
    for (const each of fields) each.showError(errors.fields?.[each.name]);
    const first = fields.find((each) => errors.fields?.[each.name]);
    fill(notice, errors.message && alert(first ? "Correct the marked fields." : errors.message));
    first?.focus();
  }

  (field("formula") ?? field("columns"))?.element.append(columns);
  showColumns();
  document.title = `New ${name} analysis · fedinfer`;
  fill(view, h("form", { onsubmit, onchange: showColumns, novalidate: true },
    h("h1", {}, method.question),
    h("p", { class: "help" }, h("code", {}, name), ` assumes that ${method.assumption}.`),
    fields.filter(isMain).map((each) => each.element),
    h("details", {}, h("summary", {}, "More options"), fields.filter((each) => !isMain(each)).map((each) => each.element)),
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
