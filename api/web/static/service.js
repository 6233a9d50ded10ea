// Calls the service with the token, and turns its refusals into errors.
"use strict";
const service = (() => {
  const KEY = "recon token";

  class Refusal extends Error {
    constructor(status, body) {
      super(body.detail);
      Object.assign(this, { status, problems: body.problems?.length ? body.problems : [body.detail], job: body.job });
    }
  }

  async function call(path, method = "GET", body = undefined) {
    const token = sessionStorage.getItem(KEY);
    // A header holds bytes, and the service compares UTF-8.
    const headers = token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};
    const isData = body?.constructor === Object;
    const reply = await fetch(path, { method, headers, body: isData ? JSON.stringify(body) : body }).catch(() => {
      throw new Refusal(0, { detail: "The service does not answer. Check that it is running, and try again." });
    });
    if (reply.ok) return reply;
    const fallback = { detail: `The service answered ${reply.status}. Try again, or see its log.` };
    throw new Refusal(reply.status, await reply.json().catch(() => fallback));
  }

  const json = async (...request) => (await call(...request)).json();

  async function fragment(path) {
    const reply = await call(path);
    if (reply.status === 204) return null;
    const holder = document.createElement("template");
    holder.innerHTML = await reply.text();
    return holder.content;
  }

  // The job once it has ended. One that failed is refused.
  async function ended(job) {
    while (["queued", "running"].includes(job.status)) job = await json(`jobs/${job.id}?wait=30`);
    if (job.status === "done") return job;
    throw new Refusal(422, { detail: "It was cancelled.", problems: job.problems, job: job.id });
  }

  async function download(path) {
    const link = document.createElement("a");
    // Never as HTML: a report holds users' text, and must not open as this site.
    link.href = URL.createObjectURL(new Blob([await (await call(path)).blob()], { type: "application/octet-stream" }));
    link.download = path.split("/").pop();
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  return {
    call,
    json,
    fragment,
    ended,
    download,
    hasToken: () => sessionStorage.getItem(KEY) !== null,
    setToken: (token) => (token ? sessionStorage.setItem(KEY, token) : sessionStorage.removeItem(KEY)),
  };
})();
