// Labelled form fields for an object's JSON schema, and lists of such objects.

import { fill, h } from "./dom.js";
import { inputFor } from "./inputs.js";

let count = 0;

// Each has its `name`, `element`, `read()`, `showError(text)`, `focus()`, and the names of any nested `parts`.
// An empty one reads as undefined.
export function fieldsOf(schema, context, values = {}, examples = {}, skipped = []) {
  return Object.entries(schema.properties)
    .filter(([name]) => !skipped.includes(name))
    .map(([name, property]) =>
      field(name, property, schema.required?.includes(name), context, values[name], examples[name]));
}

// The schemas that a value may have, but for null.
function alternatives(schema, context) {
  if (schema.$ref) return [context.definitions[schema.$ref.split("/").pop()]];
  const parts = schema.anyOf ?? schema.oneOf;
  return parts ? parts.flatMap((part) => alternatives(part, context)) : schema.type === "null" ? [] : [schema];
}

function field(name, property, required, context, value, example) {
  const id = `field-${++count}`;
  const [schema] = alternatives(property, context);
  const entries = schema.items ? alternatives(schema.items, context).filter((item) => item.properties) : [];
  const input = entries.length
    ? repeater(entries, context, value ?? (required ? example.map(() => ({})) : []))
    : schema.properties
    ? nested(schema, context, value, example)
    : inputFor({ ...schema, name, default: property.default }, context, value, example);
  const error = h("p", { id: `${id}-error`, class: "error", hidden: true });
  const isGroup = input.element.tagName === "DIV";
  const label = [name, required && h("span", { class: "help" }, " (required)")];
  const element = h(isGroup ? "fieldset" : "div", { class: "field" },
    isGroup ? h("legend", {}, label) : h("label", { for: id }, label),
    input.element,
    error,
    h("p", { id: `${id}-help`, class: "help" }, withCode([input.help ?? property.description, input.hint].filter(Boolean).join(" "))));
  input.element.id = id;
  input.element.setAttribute("aria-describedby", `${id}-error ${id}-help`);
  return {
    name,
    element,
    parts: input.parts ?? [],
    read() {
      const found = input.read();
      if (required && found === undefined) throw new Error(`\`${name}\` is needed.`);
      return found;
    },
    showError(text) {
      fill(error, withCode(text ?? "")).hidden = !text;
      input.element.setAttribute("aria-invalid", Boolean(text));
      if (text) element.closest("details")?.setAttribute("open", "");
    },
    focus: () => element.querySelector("input, select, textarea, button")?.focus(),
  };
}

const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));

// A value with more than the form can show, as a model that came from a result has, is kept as JSON.
function nested(schema, context, value, example) {
  const isKnown = Object.entries(value ?? {}).every(([name, own]) => own == null || name in schema.properties);
  if (!isKnown) return inputFor({ type: "object" }, context, value);
  const fields = fieldsOf(schema, context, value ?? {}, example ?? {});
  return {
    element: h("div", { class: "entry nested" }, fields.map((each) => each.element)),
    help: schema.description,
    parts: Object.keys(schema.properties),
    read: () => Object.fromEntries(fields.map((each) => [each.name, each.read()])),
  };
}

function repeater(schemas, context, values) {
  const [list, entries] = [h("div"), new Set()];
  const isModel = (schema) => schema.properties.coefficients && schemas[0].properties.estimate;
  const noun = (schema) => (schema.properties.site ? "site" : isModel(schema) ? "fitted model" : "published study");
  const buttons = schemas.map((schema) =>
    h("button", { type: "button", onclick: () => add(schema, {})[0].focus() }, `Add a ${noun(schema)}`));

  function add(schema, value) {
    const fields = fieldsOf(schema, context, value);
    const remove = () => {
      entries.delete(fields);
      entry.remove();
      buttons[0].focus();
    };
    const entry = h("div", { class: "entry" },
      fields.map((each) => each.element),
      h("button", { type: "button", onclick: remove }, "Remove"));
    entries.add(fields);
    list.append(entry);
    return fields;
  }

  for (const value of values) {
    add(schemas.find((schema) => Object.keys(value).every((key) => key in schema.properties)), value);
  }
  return {
    element: h("div", {}, list, h("p", { class: "actions" }, buttons)),
    read() {
      const found = [...entries].map((fields) => Object.fromEntries(fields.map((each) => [each.name, each.read()])));
      return found.length ? found : undefined;
    },
  };
}
