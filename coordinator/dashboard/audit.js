// The coordinator's record of who did what.

import { allStudies, json } from "./api.js";
import { fill, h, listing } from "./dom.js";
import { pagedList } from "./paging.js";

export async function showAudit({ view, signal }) {
  const titles = new Map((await allStudies(signal)).map((study) => [study.id, study.title]));
  const draw = (events) => listing("Audit record", ["what", "subject", "by", "when"], events.map((event) => row(event, titles)), ["by"]);
  const list = pagedList((page) => json(`events?${new URLSearchParams(page)}`, { signal }), draw, signal);
  fill(view, h("p", { class: "help" }, "Newest first. What left a site is in that site's own audit log."), list.elements);
  await list.follow();
}

const row = (event, titles) => [
  h("span", { class: "unbroken" }, event.action.replaceAll("_", " ")),
  subjectOf(event, titles),
  event.actor,
  h("span", { class: "aside unbroken" }, new Date(event.time).toLocaleString([], { dateStyle: "medium", timeStyle: "long" })),
];

function subjectOf({ action, subject }, titles) {
  if (action.startsWith("study_")) return h("a", { href: `#/studies/${subject}` }, titles.get(subject) ?? subject);
  return /^(analysis|result|bundle)_/.test(action) ? h("a", { href: `#/analyses/${subject}` }, subject) : subject;
}
