// One study: its plan, what its sites have said, and its jobs.

import { download, follow, json } from "./api.js";
import { alert, attempter, badge, confirmed, counted, fill, h, listing, redrawer, table, when } from "./dom.js";
import { runOf, startRun, stopRun } from "./runs.js";
import { stateCell } from "./states.js";
import { approvalBadge, obstacles } from "./studies.js";

const REFRESH_MS = 1000;
const STANDINGS = {
  approved: ["succeeded", "approved"],
  pending: ["approving", "yet to approve"],
  withdrawn: ["failed", "withdrawn"],
  not_needed: ["", "not needed"],
};

export async function showStudy({ view, signal, me }, id) {
  const [outage, notice, plan, controls, jobs] = [h("div"), h("div"), h("div"), h("div"), h("div")];
  const status = h("p", { role: "status" });
  const attempt = attempter(notice);
  let study;
  const redrawPlan = redrawer(plan, describe);
  const act = (action) => attempt(() => action().then(redraw));
  const redrawControls = redrawer(controls, ([shown, run]) => actions(shown, run, me, act));
  const redrawStatus = redrawer(status, (text) => text);
  const redrawJobs = redrawer(jobs, ([entries, refusals]) =>
    listing("Jobs", ["job", "state", "last run"], entries.map((entry, index) => row(entry, refusals[index]))));

  function redraw() {
    redrawPlan({ ...study, jobs: null });
    const states = study.jobs.map(({ analysis }) => ({ analysis: analysis && { id: analysis.id, state: analysis.state } }));
    redrawControls([{ ...study, jobs: states }, runOf(study)]);
    redrawStatus(progress(study, runOf(study)));
    redrawJobs([study.jobs, runOf(study).refusals]);
  }

  await follow(async () => {
    if (!study) fill(view, outage);
    study = await json(`studies/${id}`, { signal });
    document.title = `${study.title} · fedinfer`;
    if (!plan.isConnected) view.append(plan, h("h2", {}, "Jobs"), controls, notice, status, jobs);
    redraw();
  }, REFRESH_MS, outage, signal);
}

function describe(study) {
  const facts = {
    People: study.people.join(", "),
    Dataset: study.dataset,
    Plan: `Version ${study.version}, proposed ${when(study.proposed_at)}`,
    Fingerprint: [h("code", {}, study.fingerprint), h("span", { class: "aside" }, "An operator sees the same fingerprint only if shown exactly this plan.")],
    Id: h("code", {}, study.id),
  };
  const sites = Object.entries(study.sites).map(([site, standing]) => [site, badge(...(STANDINGS[standing] ?? ["", standing]))]);
  return [
    h("h1", {}, study.title, " ", approvalBadge(study)),
    h("p", { class: "purpose" }, study.purpose),
    h("div", { class: "halves" },
      h("dl", { class: "facts" }, Object.entries(facts).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)])),
      table("Approvals", ["site", "approval"], sites)),
  ];
}

function actions(study, run, me, attempt) {
  const all = [...study.jobs.keys()];
  const lacking = all.filter((index) => study.jobs[index].analysis?.state !== "succeeded");
  const results = all.length - lacking.length;
  const isAnalyst = me.role !== "viewer";
  // An administrator sees every study, but the sites answer only its people.
  const isMember = study.people.includes(me.name);
  const mayStart = isAnalyst && isMember && !run.isActive && !study.jobs.some(({ analysis }) => analysis?.state === "running");
  const button = (text, action, style) => h("button", { class: style, onclick: attempt(action) }, text);
  const save = (text, route, suffix) => button(text, () => download(`studies/${study.id}/${route}`, `study-${study.id}${suffix}`));
  const start = (chosen) => async () => {
    const consequence = `${obstacles(study)} Such a site refuses the jobs, so they will fail or leave it out.`;
    if (!obstacles(study) || await confirmed("Run without every site?", consequence, "Run anyway")) startRun(study, chosen);
  };
  return [
    h("p", { class: "actions" },
      mayStart && lacking.length > 0 &&
        button(results ? "Run those with no result" : "Run the jobs", start(lacking), "primary"),
      mayStart && results > 0 && button("Run all again", start(all)),
      run.isActive && !run.isStopping && button("Stop after this job", async () => stopRun(study)),
      results > 0 && [save("Download report", "report", ".html"), isAnalyst && save("Bundle", "bundle", ".bundle.json")],
      study.jobs.some(({ analysis }) => analysis) && h("a", { class: "button", href: `#/analyses?study=${study.id}` }, "Every run")),
    run.error && alert(run.error),
  ];
}

function progress({ jobs }, run) {
  const next = run.isStopping ? "No more will start." : "Keep this tab open: it starts each job when the one before has ended.";
  if (run.isActive) return `Running job ${run.current + 1} of ${jobs.length}. ${next}`;
  const results = jobs.map(({ analysis }) => analysis).filter((analysis) => analysis?.state === "succeeded");
  const warned = results.filter(({ warnings }) => warnings.length).length;
  return `Results for ${results.length} of ${counted(jobs.length, "job")}${warned ? `, ${warned} with warnings` : ""}.`;
}

function row({ job, analysis }, refusal) {
  const formula = job.formula ?? job.model?.formula;
  const fields = Object.entries(job).map(([name, value]) => `${name}: ${JSON.stringify(value)}`);
  return [
    [
      analysis ? h("a", { href: `#/analyses/${analysis.id}` }, job.title) : job.title,
      h("span", { class: "aside brief" }, job.method, formula && [": ", h("code", {}, formula)]),
      h("details", { class: "aside" }, h("summary", { "aria-label": `Fields of ${job.title}` }, "Fields"), h("pre", {}, fields.join("\n"))),
    ],
    [analysis ? stateCell(analysis) : badge("", "not run"), refusal && alert(refusal)],
    analysis && h("span", { class: "aside" }, `${when(analysis.submitted_at)}, by ${analysis.analyst}`),
  ];
}
