// Calls to the public API. The token lasts as long as the browser's tab.

import { alert, fill, h } from "./dom.js";

const KEY = "fedinfer token";
const RETRY_MS = 2000;

export const session = {
  get token() { return sessionStorage.getItem(KEY); },
  begin(token) { sessionStorage.setItem(KEY, token); },
  end(why) {
    this.whyEnded = why;
    sessionStorage.removeItem(KEY);
    dispatchEvent(new Event("hashchange"));
  },
};

export class Problem extends Error {
  constructor({ status, detail, fields = {} }) {
    super(detail);
    Object.assign(this, { status, fields });
  }

  get mayPass() { return !this.status || this.status === 429 || this.status >= 502; }
}

export async function call(route, { method = "GET", body, signal, token = session.token, headers = {} } = {}) {
  let response;
  try {
    response = await fetch(`v1/${route}`, {
      method,
      signal,
      body: body && JSON.stringify(body),
      headers: { ...(token && { Authorization: `Bearer ${token}` }), "Content-Type": "application/json", ...headers },
    });
  } catch (error) {
    throw signal?.aborted ? error : new Problem({ detail: "The coordinator does not answer." });
  }
  if (response.ok) return response;
  const { status } = response;
  const problem = new Problem(await response.json().catch(() => ({ status, detail: `The server answered ${status}.` })));
  if (status === 401 && token && token === session.token) session.end(problem.message);
  throw problem;
}

export const json = async (route, options) => (await call(route, options)).json();

export const allStudies = (signal) => json("studies?limit=1000", { signal });

export async function download(route, name) {
  const href = URL.createObjectURL(await (await call(route)).blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Repeat `step` until it returns true or the page is left. An outage is shown in `notice`, and ridden out.
export async function follow(step, pauseMs, notice, signal) {
  while (!signal.aborted) {
    let pause = pauseMs;
    try {
      const done = await step();
      fill(notice);
      if (done) return;
    } catch (error) {
      if (!error.mayPass) throw error;
      if (!notice.firstChild) fill(notice, alert(`${error.message} Trying again.`));
      pause = RETRY_MS;
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
