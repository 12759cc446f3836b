// How an analysis stands, in a badge and in words.

import { badge, counted, h, listed } from "./dom.js";

const MOST_NAMES = 5;

// A result with warnings is never green: one of them may say not to rely on it.
export const stateBadge = ({ state, warnings, queued }) =>
  warnings.length ? badge("warned", `⚠ ${counted(warnings.length, "warning")}`) : badge(queued ? "Queued" : state);

export function stateCell(analysis) {
  const { state, error, warnings } = analysis;
  const note = error?.detail ?? (state === "running" ? doing(analysis) : warnings.join(", ").replaceAll("_", " "));
  return [stateBadge(analysis), h("span", { class: "aside" }, note)];
}

export function doing({ progress, queued }) {
  if (queued) return "It waits for its turn behind the same analyst's other analyses.";
  if (!progress) return "Computing.";
  const { round, title, waiting, approving } = progress;
  const names = waiting.map((site) => (approving.includes(site) ? `the operator of ${site} to approve` : site));
  const awaited = names.length > MOST_NAMES ? `${names.length} sites` : listed(names);
  return `Round ${round}, ${title}: ${names.length ? `waiting for ${awaited}` : "combining"}.`;
}
