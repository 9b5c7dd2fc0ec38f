// JavaScript values as parameters.

/** @import { Scalar, Value } from "txhost:db/db-session@0.1.0" */

import { invalid } from "./errors.js";
import { JsonNumber, stringify } from "./json.js";
import { EPOCH, Interval, Json, Raw, Timestamp, fits } from "./values.js";

/** PostgreSQL's limit on an array's rank. */
const MAX_DIMENSIONS = 6;

/**
 * @param {readonly unknown[]} params
 * @returns {Value[]}
 */
export function encodeParams(params) {
  if (!Array.isArray(params)) throw invalid("bad-parameter", "parameters go in an array");
  /** @type {Value[]} */
  const values = [];
  for (let index = 0; index < params.length; index++) {
    const param = params[index];
    try {
      values[index] = Array.isArray(param) ? array(param) : { tag: "scalar", val: scalar(param) };
    } catch (error) {
      const cause = error instanceof Error ? error.message : error;
      throw invalid("bad-parameter", `parameter $${index + 1}: ${cause}`);
    }
  }
  return values;
}

/**
 * @param {unknown[]} items
 * @returns {Value}
 */
function array(items) {
  const dimensions = [];
  /** @type {any[]} */
  let level = [items];
  while (level.some(Array.isArray)) {
    const length = level[0]?.length;
    const isRagged = !level.every((item) => Array.isArray(item) && item.length === length);
    if (isRagged || dimensions.length === MAX_DIMENSIONS) {
      // Bare JSON would also fit a text column. Inside an array with no axes, it cannot.
      const val = jsonItem(items, []);
      return { tag: "array", val: { dimensions: [], elements: [{ tag: "json", val }] } };
    }
    dimensions.push({ length, lowerBound: 1 });
    level = level.flatMap((item) => [...item]);
  }
  const elements = level.map(scalar);
  return { tag: "array", val: { dimensions: items.length ? dimensions : [], elements } };
}

/**
 * As in a rectangular array, bytes are hex.
 * @param {unknown} item
 * @param {unknown[]} parents
 * @returns {string}
 */
function jsonItem(item, parents) {
  if (Array.isArray(item)) {
    if (parents.includes(item)) throw new TypeError("the array contains itself");
    const path = [...parents, item];
    return `[${Array.from(item, (inner) => jsonItem(inner, path)).join(",")}]`;
  }
  const element = scalar(item);
  switch (element.tag) {
    case "json":
      return element.val;
    case "bytes": {
      const hex = Array.from(element.val, (byte) => byte.toString(16).padStart(2, "0"));
      return stringify(`\\x${hex.join("")}`);
    }
    case "interval":
    case "raw":
      throw new TypeError("an Interval or a Raw has no form in a JSON list");
    default:
      return stringify(item);
  }
}

/**
 * @param {unknown} value
 * @returns {Scalar}
 */
function scalar(value) {
  switch (typeof value) {
    case "boolean":
      return { tag: "boolean", val: value };
    case "number":
      return number(value);
    case "bigint":
      return fits(value, 64) ? { tag: "integer", val: value } : { tag: "numeric", val: `${value}` };
    case "string":
      if (!value.isWellFormed()) throw new TypeError("the string has a lone surrogate");
      return { tag: "text", val: value };
    case "object":
      return value === null ? { tag: "null" } : object(value);
    default:
      // `undefined` is more often a misspelt field than a NULL.
      throw new TypeError(`${typeof value} has no SQL form; NULL is null`);
  }
}

/**
 * @param {number} value
 * @returns {Scalar}
 */
function number(value) {
  if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
    return { tag: "integer", val: BigInt(value) };
  }
  // An int8 column would accept it, and store the rounded value.
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) <= 2 ** 63) {
    throw new RangeError("a number beyond 2^53 may have lost digits; pass a bigint or a string");
  }
  return { tag: "double", val: value };
}

/**
 * @param {object} value
 * @returns {Scalar}
 */
function object(value) {
  if (value instanceof Uint8Array) return { tag: "bytes", val: value };
  if (value instanceof JsonNumber) return { tag: "numeric", val: String(value) };
  if (value instanceof Raw) return { tag: "raw", val: value.data };
  if (value instanceof Json) return { tag: "json", val: stringify(value.value) };
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new RangeError("the Date is invalid");
    const rest = value instanceof Timestamp ? value.microseconds : 0;
    return { tag: "timestamptz", val: BigInt(value.getTime() - EPOCH) * 1000n + BigInt(rest) };
  }
  if (value instanceof Interval) {
    const { months, days } = value;
    const microseconds = BigInt(value.microseconds);
    if (!fits(BigInt(months), 32) || !fits(BigInt(days), 32) || !fits(microseconds, 64)) {
      throw new RangeError("the interval is out of range");
    }
    return { tag: "interval", val: { months, days, microseconds } };
  }
  if ([Object.prototype, null].includes(Object.getPrototypeOf(value))) {
    return { tag: "json", val: stringify(value) };
  }
  throw new TypeError(`a ${value.constructor.name} has no SQL form; wrap it in Json or convert it`);
}
