// Asks the daemon how the bench stands, a few times a second. An answer that fails to come is news too.

import { Refusal, get } from "./api.js";

const INTERVAL = 400;
const PATIENCE = 3000;

/** @typedef {{points: number, planned: number, step: number | null, steps: number | null, remark: string | null}} Progress */
/**
 * @typedef {object} Job
 * @property {number} id
 * @property {string} state
 * @property {string} recipe
 * @property {string} sample
 * @property {string | null} run
 * @property {Progress} progress
 * @property {string[]} errors
 * @property {number | null} seconds
 */
/**
 * @typedef {object} Instrument
 * @property {string} role
 * @property {string} address
 * @property {string | null} identity
 * @property {string | null} state
 * @property {boolean | null} is_on
 * @property {string | null} problem
 */
/**
 * As `GET /api/live` gives it, with the parts that have not changed kept.
 * @typedef {object} Now
 * @property {string} seen
 * @property {string} bench
 * @property {boolean} is_simulated
 * @property {Instrument[]} instruments
 * @property {boolean | null} outputs_on
 * @property {number | null} outputs_age
 * @property {Record<string, number> | null} reading
 * @property {number | null} reading_age
 * @property {string | null} run
 * @property {Progress | null} progress
 * @property {number | null} seconds_left
 * @property {{held: string | null, may_be_unsafe: string[], jobs: Job[]}} queue
 * @property {{time: string, message: string, is_problem: boolean}[]} log
 * @property {import("./sections.js").Section[]} [sections]
 */

export const live = {
  /** @type {Now | null} */
  now: null,
  /** When the last answer came, by this computer's clock. */
  heard: 0,
  isLost: false,
  needsToken: false,
  wantsPlots: false,
};

/** @type {Set<() => void>} */
const listeners = new Set();
let wake = () => {};

/**
 * Calls `listener` now, and after each answer or failure.
 * @param {() => void} listener
 * @param {AbortSignal} [until]
 */
export function follow(listener, until) {
  listeners.add(listener);
  until?.addEventListener("abort", () => listeners.delete(listener));
  listener();
}

export function askAtOnce() {
  wake();
}

/** @param {Job} job */
export function hasTheBench(job) {
  return ["running", "pausing", "paused", "aborting"].includes(job.state);
}

/**
 * What may be unsafe on the bench, in the daemon's words.
 * @param {Now["queue"]} queue
 */
export function hazardsOf({ may_be_unsafe }) {
  return may_be_unsafe.length ? `the bench may be unsafe: ${may_be_unsafe.join("; ")}` : "";
}

/** A few seconds old, a reading no longer says what is at the device. */
export function freshReading() {
  const { now, isLost } = live;
  return now && !isLost && (now.reading_age ?? Infinity) < 3 ? now.reading : null;
}

function tell() {
  listeners.forEach((listener) => listener());
}

export async function keepAsking() {
  // A hidden page's timers are slowed, and a sleeping computer's stand still.
  const doubt = () => {
    if (live.now && !live.isLost && Date.now() - live.heard > PATIENCE + INTERVAL) {
      live.isLost = true;
      tell();
      wake();
    }
  };
  document.addEventListener("visibilitychange", doubt);
  setInterval(doubt, INTERVAL);
  for (;;) {
    try {
      const news = await get(
        `live?seen=${live.now?.seen ?? ""}&plots=${live.wantsPlots && !document.hidden}`,
        PATIENCE,
      );
      Object.assign(live, {
        now: { ...live.now, ...news },
        heard: Date.now(),
        isLost: false,
        needsToken: false,
      });
    } catch (error) {
      Object.assign(live, {
        isLost: true,
        needsToken: error instanceof Refusal && error.status === 401,
      });
    }
    // Apart from this loop, which a fault in a screen must not end.
    setTimeout(tell);
    await new Promise((resolve) => {
      wake = () => resolve(null);
      setTimeout(resolve, INTERVAL);
    });
  }
}
