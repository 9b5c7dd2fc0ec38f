// JSON that loses no digits.

/** Only such a run of digits, or such an exponent, can be too much for a double. */
const LONG_NUMBER = /[\d.]{16}|[eE][+-]?\d{3}/;

/** The engine can read deeper JSON than it can write. */
const MAX_LEVELS = 500;

/** The text of a number from JSON that a double would round. In JSON it is a number again. */
export class JsonNumber extends String {
  /** @returns {unknown} */
  toJSON() {
    return JSON.rawJSON(String(this));
  }
}

/**
 * A number that a double would change becomes a bigint if it is an integer, and else a `JsonNumber`.
 * @param {string} text
 * @returns {any}
 */
export function parse(text) {
  if (text.length > 2 * MAX_LEVELS && isTooDeep(text))
    throw new RangeError("the JSON is nested too deeply");
  return LONG_NUMBER.test(text) ? JSON.parse(text, exact) : JSON.parse(text);
}

/** @param {string} text */
function isTooDeep(text) {
  let depth = 0;
  for (const bracket of text.replace(/\\[^]/g, "").replace(/"[^"]*"|[^"[\]{}]+/g, "")) {
    if ((depth += bracket === "[" || bracket === "{" ? 1 : -1) > MAX_LEVELS) return true;
  }
  return false;
}

/** @param {unknown} value */
export function stringify(value) {
  return JSON.stringify(value, plain) ?? "null";
}

/**
 * @param {string} _key
 * @param {unknown} value
 * @param {{ source?: string }} [context]
 */
function exact(_key, value, { source = "" } = {}) {
  if (typeof value !== "number") return value;
  if (/^-?\d+$/.test(source)) return Number.isSafeInteger(value) ? value : BigInt(source);
  return significantDigits(source) === significantDigits(String(value))
    ? value
    : new JsonNumber(source);
}

/** @param {string} number */
function significantDigits(number) {
  const digits = number.replace(/[eE].*|[-.]/g, "");
  return /[1-9](?:\d*[1-9])?|Infinity/.exec(digits)?.[0];
}

/**
 * @param {string} _key
 * @param {unknown} value
 */
function plain(_key, value) {
  if (typeof value === "bigint") return JSON.rawJSON(String(value));
  if (value instanceof Uint8Array) return value.toBase64();
  // JSON.stringify would write these as null or {}.
  const isLost =
    (typeof value === "number" && !Number.isFinite(value)) ||
    value instanceof Map ||
    value instanceof Set ||
    value instanceof Promise;
  if (isLost) throw new TypeError(`${value} has no JSON form`);
  return value;
}
