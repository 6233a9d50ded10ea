// Calls the service with the token, and turns its refusals into errors.
"use strict";

const service = (() => {
  const TOKEN_KEY = "recon token"; // in sessionStorage, which lasts until the tab is closed
  const STATUS = { noAnswer: 0, noContent: 204, unauthorised: 401, unprocessable: 422, firstServerError: 500 };
  const JOB_WAIT = 30; // seconds for which the service holds a request until a job ends; proxies cut off longer ones
  const DOWNLOAD_LIFETIME = 60000; // milliseconds for which a file is kept in memory, while the browser saves it

  /** An error with the reply's `status`, the `problems` to show, and the `job` that had them, if there is one. */
  class Refusal extends Error {
    /**
     * @param {number} status
     * @param {{detail: string, problems?: string[], job?: string}} body As the service words its errors.
     */
    constructor(status, body) {
      super(body.detail);
      this.status = status;
      this.problems = body.problems?.length ? body.problems : [body.detail];
      this.job = body.job;
    }
  }

  /** Return whether the reader has signed in. */
  function hasToken() {
    return sessionStorage.getItem(TOKEN_KEY) !== null;
  }

  /** Keep a token for all later calls. With null, forget it. */
  function setToken(token) {
    if (token) sessionStorage.setItem(TOKEN_KEY, token);
    else sessionStorage.removeItem(TOKEN_KEY);
  }

  /** Return the headers that carry the token, if there is one. */
  function tokenHeaders() {
    const token = sessionStorage.getItem(TOKEN_KEY);
    if (!token) return {};
    // A header holds bytes, and the service compares UTF-8.
    const bytes = new TextEncoder().encode(token);
    return { Authorization: `Bearer ${String.fromCharCode(...bytes)}` };
  }

  /**
   * Send a request, and return the reply. Throw a Refusal if there is none, or if it is an error.
   * @param {string} path Relative to the page, such as "jobs/study".
   * @param {string} method
   * @param {object|string|File} [body] A plain object is sent as JSON, and anything else as it is.
   * @returns {Promise<Response>}
   */
  async function call(path, method = "GET", body = undefined) {
    const isPlainObject = body?.constructor === Object;
    const request = { method, headers: tokenHeaders(), body: isPlainObject ? JSON.stringify(body) : body };
    let reply;
    try {
      reply = await fetch(path, request);
    } catch {
      const detail = "The service does not answer. Check that it is running, and try again.";
      throw new Refusal(STATUS.noAnswer, { detail });
    }
    if (reply.ok) return reply;
    const ifNotJson = { detail: `The service answered ${reply.status}. Try again, or see its log.` };
    throw new Refusal(reply.status, await reply.json().catch(() => ifNotJson));
  }

  /** Do as `call` does, and return the reply's JSON. */
  async function json(path, method, body) {
    const reply = await call(path, method, body);
    return reply.json();
  }

  /** Fetch a piece of a page as a DocumentFragment. Return null if the service says that nothing has changed. */
  async function fragment(path) {
    const reply = await call(path);
    if (reply.status === STATUS.noContent) return null;
    const template = document.createElement("template");
    template.innerHTML = await reply.text();
    return template.content;
  }

  /** Wait until a job has ended, and return it. Throw a Refusal if it failed or was cancelled. */
  async function waitForJob(job) {
    while (job.status === "queued" || job.status === "running") {
      job = await json(`jobs/${job.id}?wait=${JOB_WAIT}`);
    }
    if (job.status === "done") return job;
    throw new Refusal(STATUS.unprocessable, { detail: "It was cancelled.", problems: job.problems, job: job.id });
  }

  /** Let the browser save a file of the service. A plain link would not carry the token. */
  async function download(path) {
    const reply = await call(path);
    // Never as HTML: a report holds users' text, and must not open as this site.
    const file = new Blob([await reply.blob()], { type: "application/octet-stream" });
    const link = document.createElement("a");
    link.href = URL.createObjectURL(file);
    link.download = path.split("/").pop();
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_LIFETIME);
  }

  return { STATUS, call, json, fragment, waitForJob, download, hasToken, setToken };
})();
