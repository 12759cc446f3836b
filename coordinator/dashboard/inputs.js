// One input for a value's JSON schema: its `element`, `read()`, and perhaps a `hint` on what to type.
// Its `help`, if it has one, stands in for a description that speaks of job files.

import { h } from "./dom.js";
import { FAMILIES } from "./methods.js";

const STUDY_HELP = "Only the study's people will see the analysis. A site that approves by study answers only the jobs of its plan.";

export function inputFor(schema, context, value, example) {
  const choices = schema.name === "dataset" ? context.datasets : schema.format === "site" ? context.sites : schema.enum;
  if (choices ?? schema.const) {
    const worded = (choice) => (schema.name === "family" && FAMILIES.has(choice) ? `${FAMILIES.get(choice)} (${choice})` : choice);
    return select(choices ?? [schema.const], value ?? schema.default, worded);
  }
  if (schema.format === "study") {
    const titles = new Map(context.studies.map((study) => [study.id, study.title]));
    return { ...select([...titles.keys()], value, (id) => titles.get(id) ?? id), help: STUDY_HELP };
  }
  if (schema.items?.format === "site") return siteBoxes(context.sites, value, !schema.minItems);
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

function select(choices, value, worded) {
  const options = [...new Set([...choices, value].filter(Boolean))];
  const element = h("select", {},
    h("option", { value: "" }),
    options.map((choice) => h("option", { value: choice, selected: choice === value }, worded(choice))));
  return { element, read: () => element.value || undefined };
}

function checkbox(checked) {
  const element = h("input", { type: "checkbox", checked });
  return { element, read: () => element.checked };
}

function siteBoxes(sites, values, mayBeEmpty) {
  const boxes = sites.map((value) => h("input", { type: "checkbox", value, checked: values?.includes(value) }));
  const none = h("input", { type: "checkbox", checked: values?.length === 0 });
  function onchange({ target }) {
    for (const box of target === none ? boxes : [none]) box.checked = false;
  }
  return {
    element: h("div", { class: "choices", onchange },
      boxes.map((box) => h("label", {}, box, box.value)),
      mayBeEmpty && h("label", {}, none, h("em", {}, "no site: published figures only"))),
    help: "With nothing ticked, all sites that offer the dataset take part.",
    read() {
      const chosen = boxes.filter((box) => box.checked).map((box) => box.value);
      return chosen.length || none.checked ? chosen : undefined;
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

// The help quotes an expression as a job file would. Those quotes are no part of it.
const EXPRESSION = { parse: (text) => text.replace(/^"([^"]*)"$/, "$1"), write: String };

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

const EXPRESSION_OR_WEIGHTS = {
  parse: (text) => (text.startsWith("{") ? JSON_TEXT.parse(text) : EXPRESSION.parse(text)),
  write: (value) => (typeof value === "string" ? value : JSON.stringify(value)),
  sample: 'expression` or `name = {"term": weight}',
};

// The places of a separator. Within brackets, as in rcs(age, 4) or I(age >= 75), it is part of a term.
function outsideBrackets(text, separator) {
  let depth = 0;
  return text.split("").flatMap((character, at) => {
    if ("([".includes(character)) depth++;
    if (")]".includes(character) && depth) depth--;
    return character === separator && !depth ? [at] : [];
  });
}

const commaSeparated = (text) =>
  [-1, ...outsideBrackets(text, ",")].map((at, index, all) => text.slice(at + 1, all[index + 1]));

const listOf = (item) => ({
  parse: (text) => (text === "[]" ? [] : commaSeparated(text).map((part) => item.parse(part.trim()))),
  write: (values) => values.map((value) => item.write(value)).join(", "),
  hint: "Separate them with commas.",
  sample: "a, b, c",
  isList: true,
});

// An expression may hold commas.
const EXPRESSIONS = {
  parse: (text) => text.split("\n").map((line) => line.trim()).filter(Boolean).map(EXPRESSION.parse),
  write: (values) => values.join("\n"),
  hint: "One a line.",
  lines: true,
};

const mapOf = (item) => ({
  parse: (text) => Object.fromEntries(text.split("\n").filter((line) => line.trim()).map((line) => {
    const at = item === NUMBER ? line.lastIndexOf("=") : outsideBrackets(line, "=").find(Boolean) ?? 0;
    if (at < 1) throw new Error(`Write “${line}” as name = value.`);
    return [line.slice(0, at).trim(), item.parse(line.slice(at + 1).trim())];
  })),
  write: (values) => Object.entries(values).map(([key, value]) => `${key} = ${item.write(value)}`).join("\n"),
  hint: `One a line, as \`name = ${item.sample ?? "value"}\`.`,
  lines: true,
});

function notationOf(schema) {
  if (schema.type === "number" || schema.type === "integer") return NUMBER;
  if (schema.type === "string") return TEXT;
  if (schema.anyOf) {
    const has = (type) => schema.anyOf.some((part) => part.type === type);
    return !has("object") ? NUMBER_OR_TEXT : has("string") ? EXPRESSION_OR_WEIGHTS : JSON_TEXT;
  }
  if (schema.items?.format === "expression") return EXPRESSIONS;
  const inner = schema.items ?? schema.prefixItems?.[0] ?? schema.additionalProperties;
  const item = inner ? notationOf(inner) : JSON_TEXT;
  if (item.lines || (item.isList && schema.type === "array")) return JSON_TEXT;
  return schema.type === "array" ? listOf(item) : mapOf(item === TEXT ? EXPRESSION : item);
}
