// The sites, and what each offers.

import { follow, json } from "./api.js";
import { badge, fill, h, redrawer, table, when } from "./dom.js";

const REFRESH_MS = 5000;
const MOST_OPEN_ENTRIES = 12;
const UNSET = {
  methods: "all",
  analysts: "all",
  max_memory_mb: "half of the machine's",
  max_summaries: "1,000, and one more for each row",
  max_exact_points: "one for every 10 rows, and at least 20",
  max_splits: "one for every 20 rows, and at least 10",
};
const UNGUARDED = "This agent's release lacks the disclosure guards, so analyses can expose its patients. Ask its operator to upgrade.";

export async function showSites({ view, signal }) {
  const [notice, list] = [h("div"), h("div", { class: "cards" })];
  const redraw = redrawer(list, (sites) => sites.length ? sites.map(card) : h("p", {}, "No site has enrolled."));
  document.title = "Sites · fedinfer";
  fill(view, h("h1", {}, "Sites"), notice, list);
  await follow(async () => {
    const sites = await json("sites", { signal });
    redraw(sites.map((site) => (site.online ? { ...site, last_seen: null } : site)));
  }, REFRESH_MS, notice, signal);
}

function card(site) {
  const facts = [site.version && `Release ${site.version}.`, !site.online && `Last seen: ${when(site.last_seen)}.`];
  return h("section", { class: "card" },
    h("h2", {}, site.name, " ", badge(site.online ? "online" : "offline")),
    site.guarded === false && h("p", { class: "error" }, UNGUARDED),
    h("p", { class: "help" }, facts.filter(Boolean).join(" ")),
    site.datasets.map((name) => dataset(site, name, Object.hasOwn(site.offer, name) ? site.offer[name] : {})));
}

function dataset(site, name, { columns, policy, description, dictionary, where }) {
  const label = `Policy of ${name} at ${site.name}`;
  const rules = Object.entries(policy ?? {}).map(([rule, value]) => [rule, worded(rule, value)]);
  const entries = Object.entries(dictionary ?? {}).map(([column, entry]) => [column, entry.label, entry.unit]);
  return [
    h("h3", {}, name, " ", policy && policy.approval !== "none" && badge("approving", approval(policy))),
    description && h("p", {}, description),
    where && h("p", { class: "help" }, where.length ? `Rows where ${where.join(" and ")}.` : "All rows."),
    h("p", { class: "columns" }, columns?.map((column) => [h("code", {}, column), " "]) ?? "Its columns are not shared."),
    entries.length > 0 && h("details", { open: entries.length <= MOST_OPEN_ENTRIES },
      h("summary", { "aria-label": `Dictionary of ${name} at ${site.name}` }, "Dictionary"),
      table(`Dictionary of ${name} at ${site.name}, entries`, ["column", "label", "unit"], entries)),
    policy && h("details", {}, h("summary", { "aria-label": label }, "Policy"), table(`${label}, rules`, ["rule", "value"], rules)),
  ];
}

const approval = (policy) => (policy.approval === "study" ? "approved studies only" : "needs approval");

function worded(rule, value) {
  if (Array.isArray(value)) return value.join(", ") || "none";
  return typeof value === "number" ? value.toLocaleString() : String(value ?? UNSET[rule]);
}
