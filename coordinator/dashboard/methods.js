// Choose a method. Its words come from the coordinator, so a new one needs nothing here.

import { json } from "./api.js";
import { fill, h, listed } from "./dom.js";

export const FAMILIES = new Map(Object.entries({
  binomial: "logistic",
  cox: "Cox",
  gaussian: "linear",
  poisson: "Poisson",
  quantile: "quantile",
}));
// In the order of a paper.
const USUAL = ["describe", "survival", "pooled", "meta", "rifl", "validate"];

export async function showMethods({ view, signal }) {
  const methods = await json("methods", { signal });
  const cards = (some) => h("div", { class: "cards" }, some.map(card));
  document.title = "New analysis · fedinfer";
  fill(view,
    h("h1", {}, "What do you want to do?"),
    cards(USUAL.flatMap((name) => methods.filter((method) => method.name === name))),
    h("h2", {}, "For a small site, another population, or published figures"),
    cards(methods.filter((method) => !USUAL.includes(method.name))));
}

function card({ name, title, question, assumption, json_schema: { properties } }) {
  const { family = {} } = properties;
  const offered = family.enum ?? family.anyOf?.[0].enum ?? [];
  const models = [...FAMILIES].filter(([key]) => offered.includes(key)).map(([, word]) => word);
  return h("a", { class: "card", href: `#/new/${name}` },
    h("h2", {}, title),
    h("p", {}, question, models.length > 0 && ` With ${listed(models, "disjunction")} regression.`),
    h("p", { class: "help" }, h("code", {}, name), ` assumes that ${assumption}.`));
}
