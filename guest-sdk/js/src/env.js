import { getEnvironment } from "wasi:cli/environment@0.2.10";

/**
 * A variable from the component's `env`. Call it in a handler or a job.
 * @param {string} name
 */
export function env(name) {
  return getEnvironment().find(([key]) => key === name)?.[1];
}
