// The list of the person's studies.

import { json } from "./api.js";
import { badge, fill, h, listed, listing, when } from "./dom.js";
import { pagedList } from "./paging.js";

export async function showStudies({ view, signal, me }) {
  const draw = (studies) => studies.length
    ? listing("Studies", ["study", "approval", "proposed"], studies.map(row), ["proposed"])
    : h("p", {}, me.role === "administrator" ? "There are none yet." : "You are a member of no study yet.");
  const list = pagedList((page) => json(`studies?${new URLSearchParams(page)}`, { signal }), draw, signal);
  document.title = "Studies · fedinfer";
  fill(view,
    h("h1", {}, "Studies"),
    h("p", { class: "help" }, "A study is a plan of analyses that each site's operator approves once. An analyst proposes or amends one with ",
      h("code", {}, "fedinfer study propose FILE"), "."),
    list.elements);
  await list.follow();
}

const sitesThatAre = (standing, study) => Object.keys(study.sites).filter((site) => study.sites[site] === standing);

// Why some sites would refuse the study's jobs, or else an empty text.
export function obstacles(study) {
  const [pending, withdrawn] = [sitesThatAre("pending", study), sitesThatAre("withdrawn", study)];
  return [pending.length && `Yet to approve: ${listed(pending)}.`, withdrawn.length && `Withdrawn: ${listed(withdrawn)}.`]
    .filter(Boolean).join(" ");
}

export function approvalBadge(study) {
  const has = (standing) => sitesThatAre(standing, study).length > 0;
  if (has("withdrawn")) return badge("failed", "a site has withdrawn");
  if (has("pending")) return badge("approving", "awaits approval");
  return has("approved") ? badge("succeeded", "approved") : badge("", "needs no approval");
}

const row = (study) => [
  [h("a", { href: `#/studies/${study.id}` }, study.title), h("span", { class: "aside brief" }, study.people.join(", "))],
  [approvalBadge(study), h("span", { class: "aside" }, obstacles(study))],
  [when(study.proposed_at), study.version > 1 && `, version ${study.version}`],
];
