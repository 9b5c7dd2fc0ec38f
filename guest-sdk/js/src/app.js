/** @import { Handler } from "./router.js" */

import { Router } from "./router.js";

/**
 * One attempt at a job.
 * @typedef {object} Job
 * @property {any} payload
 * @property {number | bigint} id the same in every attempt
 * @property {number} attempt counts from 1
 */

/** A component's routes and jobs. `app.js` has one as its default export. */
export class App {
  router = new Router();
  /** @type {Map<string, (job: Job) => unknown>} */
  jobs = new Map();

  /**
   * Adds a handler. Each `{name}` or `{name:int}` of the pattern is in `request.params`.
   * @param {string} method
   * @param {string} pattern
   * @param {Handler} handler
   */
  route(method, pattern, handler) {
    this.router.add(method, pattern, handler);
    return this;
  }

  /**
   * @param {string} pattern
   * @param {Handler} handler
   */
  get(pattern, handler) {
    return this.route("GET", pattern, handler);
  }

  /**
   * @param {string} pattern
   * @param {Handler} handler
   */
  post(pattern, handler) {
    return this.route("POST", pattern, handler);
  }

  /**
   * @param {string} pattern
   * @param {Handler} handler
   */
  put(pattern, handler) {
    return this.route("PUT", pattern, handler);
  }

  /**
   * @param {string} pattern
   * @param {Handler} handler
   */
  patch(pattern, handler) {
    return this.route("PATCH", pattern, handler);
  }

  /**
   * @param {string} pattern
   * @param {Handler} handler
   */
  delete(pattern, handler) {
    return this.route("DELETE", pattern, handler);
  }

  /**
   * Adds a job. Throwing rolls it back, and it is tried again later.
   * @param {string} name
   * @param {(job: Job) => unknown} handler
   */
  job(name, handler) {
    if (this.jobs.has(name)) throw new TypeError(`two jobs are named ${name}`);
    this.jobs.set(name, handler);
    return this;
  }
}
