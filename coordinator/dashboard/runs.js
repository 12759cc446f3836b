// Run a study's jobs one after another, since what a site leaves out of one depends on those before it.
// The tab does this, so a run goes on while the person looks at other pages, and ends when the tab closes.

import { follow, json, session } from "./api.js";
import { h } from "./dom.js";

const runs = new Map();

// The study's latest run in this sign-in: `isActive`, `isStopping`, the `current` job's index, `refusals` by index, and an `error`.
export function runOf(study) {
  const run = runs.get(study.id);
  return run?.token === session.token ? run.state : { refusals: {} };
}

export function stopRun(study) {
  runOf(study).isStopping = true;
}

// `chosen` are the jobs' indices. A job that fails does not hold up the rest, but one that is cancelled does.
export async function startRun(study, chosen) {
  if (runOf(study).isActive) return;
  const run = { token: session.token, state: { isActive: true, current: chosen[0], refusals: {} } };
  runs.set(study.id, run);
  try {
    for (const index of chosen) {
      if (run.state.isStopping) break;
      run.state.current = index;
      if ((await runJob(study, index, run))?.state === "cancelled") break;
    }
  } catch (error) {
    run.state.error = `The run has stopped. ${error.message}`;
  }
  run.state.isActive = false;
}

async function runJob(study, index, { token, state }) {
  const ask = (route, options) => throughOutages(route, { token, ...options });
  const ended = async (analysis) => {
    while (analysis?.state === "running") analysis = await ask(`analyses/${analysis.id}?wait=25`);
    return analysis;
  };
  const now = await ask(`studies/${study.id}`);
  if (now.fingerprint !== study.fingerprint) throw new Error("The study has been amended.");
  const { job, analysis: latest } = now.jobs[index];
  const before = study.jobs[index].analysis?.id;
  // Someone else is running the study too.
  if (latest && latest.id !== before) return ended(latest);
  // With this key, asking again after a lost answer starts no second analysis.
  const headers = { "Idempotency-Key": `${study.fingerprint} ${index} after ${before ?? "none"}` };
  let analysis;
  try {
    analysis = await ask("analyses", { method: "POST", body: job, headers });
  } catch (error) {
    if (![400, 413, 422].includes(error.status)) throw error;
    state.refusals[index] = error.message;
  }
  return ended(analysis);
}

async function throughOutages(route, options) {
  let answer;
  await follow(async () => {
    if (options.token !== session.token) throw new Error("You have signed out.");
    return (answer = await json(route, options));
  }, 0, h("div"), new AbortController().signal);
  return answer;
}

addEventListener("beforeunload", (event) => {
  if ([...runs.values()].some(({ token, state }) => state.isActive && token === session.token)) event.preventDefault();
});
