// Makes Drizzle's `is` remember its answers. Building one query calls it over a hundred times, and
// each call walks a chain of classes, which is slow without a JIT.

import { digest } from "./tools.mjs";

/** Of the `entity.js` whose `is` is known to go only by the value's prototype and the type. */
const KNOWN_DIGEST = "99ce3ec3445264f40e5cb9eaec3beb9b";

// The maps are weak, so they hold no more than the app's classes.
const REMEMBERING = `
const answers = new WeakMap();
const { getPrototypeOf } = Reflect;
function is(value, type) {
  if (typeof value !== "object" || value === null) return false;
  return answers.get(type)?.get(getPrototypeOf(value)) ?? remember(value, type);
}
function remember(value, type) {
  const answer = walkClasses(value, type);
  if (!answers.has(type)) answers.set(type, new WeakMap());
  answers.get(type).set(getPrototypeOf(value), answer);
  return answer;
}
`;

/**
 * Any other release's source stays as it is, and is only slower.
 * @param {string} source of `drizzle-orm/entity.js`
 */
export function rememberAnswers(source) {
  if (digest(source) !== KNOWN_DIGEST) return source;
  return source.replace("function is(", "function walkClasses(") + REMEMBERING;
}
