// One input for a value's JSON schema: its `element`, `read()`, and perhaps a `hint` on what to type.

import { h } from "./dom.js";

export function inputFor(schema, context, value, example) {
  const choices = schema.name === "dataset" ? context.datasets : schema.format === "site" ? context.sites : schema.enum;
  if (choices ?? schema.const) return select(choices ?? [schema.const], value ?? schema.default);
  if (schema.items?.format === "site") return checkboxes(context.sites, value);
  if (schema.type === "boolean" && !Array.isArray(value)) return checkbox(value ?? schema.default);
  const notation = notationOf(schema);
  // An earlier job may hold what the short notation cannot say, such as a name with a comma in it.
  const fits = isEmpty(value) || survives(notation, value);
  const input = typed(fits ? notation : JSON_TEXT, value, example ?? schema.default);
  // Where a blank means all, an empty list means none.
  if (notation.isList && schema.default === null && value?.length === 0) input.element.value = "[]";
  return input;
}

const isEmpty = (value) => value == null || (typeof value === "object" && !Object.keys(value).length);

function survives(notation, value) {
  try {
    return JSON.stringify(notation.parse(notation.write(value))) === JSON.stringify(value);
  } catch {
    return false;
  }
}

function select(choices, value) {
  const options = [...new Set([...choices, value].filter(Boolean))];
  const element = h("select", {},
    h("option", { value: "" }),
    options.map((choice) => h("option", { value: choice, selected: choice === value }, choice)));
  return { element, read: () => element.value || undefined };
}

function checkbox(checked) {
  const element = h("input", { type: "checkbox", checked });
  return { element, read: () => element.checked };
}

function checkboxes(choices, values) {
  const boxes = choices.map((value) => h("input", { type: "checkbox", value, checked: values?.includes(value) }));
  return {
    element: h("div", { class: "choices" }, boxes.map((box) => h("label", {}, box, box.value))),
    read() {
      const chosen = boxes.filter((box) => box.checked).map((box) => box.value);
      // None ticked means the default, unless the earlier job itself chose none.
      return chosen.length || values?.length === 0 ? chosen : undefined;
    },
  };
}

function typed({ parse, write, hint, lines }, value, example) {
  const placeholder = isEmpty(example) || lines ? null : write(example);
  const element = h(lines ? "textarea" : "input", { placeholder, spellcheck: "false", autocapitalize: "off" });
  element.value = isEmpty(value) ? "" : write(value);
  return { element, hint, read: () => (element.value.trim() ? parse(element.value.trim()) : undefined) };
}

const TEXT = { parse: (text) => text, write: String };

const NUMBER = {
  parse(text) {
    const number = Number(text.replace("−", "-"));
    if (!text || !Number.isFinite(number)) throw new Error(`“${text}” is not a number. Use a point for decimals.`);
    return number;
  },
  write: String,
};

const NUMBER_OR_TEXT = { parse: (text) => (text && Number.isFinite(+text) ? +text : text), write: String };

const JSON_TEXT = {
  parse(text) {
    try {
      return JSON.parse(text);
    } catch (error) {
      throw new Error(`This is not JSON: ${error.message}`);
    }
  },
  write: (value) => JSON.stringify(value),
  hint: "Write it as JSON.",
  lines: true,
};

const listOf = (item) => ({
  parse: (text) => (text === "[]" ? [] : text.split(",").map((part) => item.parse(part.trim()))),
  write: (values) => values.map((value) => item.write(value)).join(", "),
  hint: "Separate them with commas.",
  isList: true,
});

// An expression may hold commas.
const EXPRESSIONS = {
  parse: (text) => text.split("\n").map((line) => line.trim()).filter(Boolean),
  write: (values) => values.join("\n"),
  hint: "One a line.",
  lines: true,
};

const mapOf = (item) => ({
  parse: (text) => Object.fromEntries(text.split("\n").filter((line) => line.trim()).map((line) => {
    const at = item === NUMBER ? line.lastIndexOf("=") : line.indexOf("=", 1);
    if (at < 1) throw new Error(`Write “${line}” as name = value.`);
    return [line.slice(0, at).trim(), item.parse(line.slice(at + 1).trim())];
  })),
  write: (values) => Object.entries(values).map(([key, value]) => `${key} = ${item.write(value)}`).join("\n"),
  hint: `One a line, as \`name = ${item.isList ? "a, b, c" : "value"}\`.`,
  lines: true,
});

function notationOf(schema) {
  if (schema.type === "number" || schema.type === "integer") return NUMBER;
  if (schema.type === "string") return TEXT;
  if (schema.anyOf) return schema.anyOf.some((part) => part.type === "object") ? JSON_TEXT : NUMBER_OR_TEXT;
  if (schema.items?.format === "expression") return EXPRESSIONS;
  const inner = schema.items ?? schema.prefixItems?.[0] ?? schema.additionalProperties;
  const item = inner ? notationOf(inner) : JSON_TEXT;
  if (item.lines || (item.isList && schema.type === "array")) return JSON_TEXT;
  return schema.type === "array" ? listOf(item) : mapOf(item);
}
