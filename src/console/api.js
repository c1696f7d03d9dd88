// The daemon's API. Paths are relative, so that a proxy may serve it under any prefix.

import { html } from "./dom.js";

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function request(path, options) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : undefined;
  const response = await fetch(`api/${path}`, { ...options, headers }).catch(() => {
    throw new Error("The daemon does not answer.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ error: response.statusText }));
  throw new Refusal(response.status, [problem.error, problem.help].filter(Boolean).join(": "));
}

/**
 * @param {string} path
 * @param {number} [milliseconds] How long to wait.
 * @returns {Promise<any>}
 */
export async function get(path, milliseconds) {
  return (
    await request(path, { signal: milliseconds ? AbortSignal.timeout(milliseconds) : null })
  ).json();
}

/**
 * @param {string} path
 * @param {object} body
 * @returns {Promise<any>}
 */
export async function post(path, body = {}) {
  return (await request(path, { method: "POST", body: JSON.stringify(body) })).json();
}

/** @param {string[]} names A run's id, and any file of it. */
export function inRun(...names) {
  return ["runs", ...names.map(encodeURIComponent)].join("/");
}

/**
 * A plain link could not send the token.
 * @param {string} path
 * @param {string} name
 */
export async function download(path, name) {
  const bytes = await (await request(path, {})).blob();
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
