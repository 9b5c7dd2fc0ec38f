// JavaScript values as parameters.

/** @import { Scalar, Value } from "txhost:db/db-session@0.1.0" */

import { invalid } from "./errors.js";
import { stringify } from "./json.js";
import { EPOCH, Interval, Json, Raw, Timestamp, fits } from "./values.js";

/**
 * @param {readonly unknown[]} params
 * @returns {Value[]}
 */
export function encodeParams(params) {
  if (!Array.isArray(params)) throw invalid("bad-parameter", "parameters go in an array");
  return Array.from(params, (param, index) => {
    try {
      return Array.isArray(param) ? array(param) : { tag: "scalar", val: scalar(param) };
    } catch (error) {
      const cause = error instanceof Error ? error.message : error;
      throw invalid("bad-parameter", `parameter $${index + 1}: ${cause}`);
    }
  });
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
    if (!level.every((item) => Array.isArray(item) && item.length === length)) {
      throw new TypeError("an array must be rectangular; wrap it in Json to bind it as JSON");
    }
    dimensions.push({ length, lowerBound: 1 });
    level = level.flatMap((item) => [...item]);
  }
  const elements = level.map(scalar);
  return { tag: "array", val: { dimensions: elements.length ? dimensions : [], elements } };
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
