// Cells as JavaScript values.

/** @import { Column, Scalar, SqlArray, Value } from "txhost:db/db-session@0.1.0" */

import { invalid } from "./errors.js";
import { parse } from "./json.js";
import { EPOCH, Interval, Raw, Timestamp, narrow } from "./values.js";

const DAY = 86_400_000_000n;

/**
 * @param {Value} cell
 * @param {Column} column
 * @returns {any}
 */
export function decodeCell(cell, { name, typeName }) {
  try {
    return cell.tag === "scalar" ? scalar(cell.val) : array(cell.val);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    const message = `the ${typeName} in ${name} is out of range; cast it to text`;
    throw invalid("wrong-type", message, name);
  }
}

/** @param {SqlArray} array */
function array({ dimensions, elements }) {
  let items = Array.from(elements, scalar);
  for (const { length } of dimensions.slice(1).reverse()) {
    const flat = items;
    items = Array.from({ length: flat.length / length }, (_, index) =>
      flat.slice(index * length, (index + 1) * length),
    );
  }
  return items;
}

/**
 * @param {Scalar} scalar
 * @returns {unknown}
 */
function scalar(scalar) {
  switch (scalar.tag) {
    case "null":
      return null;
    case "integer":
      return narrow(scalar.val);
    case "uuid":
      return uuid(scalar.val);
    case "json":
      return parse(scalar.val);
    case "date":
      return infinity(BigInt(scalar.val), 32n) ?? local(BigInt(scalar.val) * DAY).slice(0, 10);
    case "time":
      return scalar.val === DAY ? "24:00:00" : local(scalar.val).slice(11);
    case "timestamp":
      return infinity(scalar.val, 64n) ?? local(scalar.val);
    case "timestamptz":
      return infinity(scalar.val, 64n) ?? instant(scalar.val);
    case "interval":
      return interval(scalar.val);
    // Copied, so that none holds on to the whole result.
    case "bytes":
      return new Uint8Array(scalar.val);
    case "raw":
      return new Raw(new Uint8Array(scalar.val));
    default:
      return scalar.val;
  }
}

/** @param {[bigint, bigint]} halves */
function uuid(halves) {
  const hex = halves.map((half) => half.toString(16).padStart(16, "0")).join("");
  return hex.replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/**
 * @param {bigint} count
 * @param {bigint} bits
 */
function infinity(count, bits) {
  const limit = 1n << (bits - 1n);
  if (count === -limit) return "-infinity";
  return count === limit - 1n ? "infinity" : undefined;
}

/** @param {{ months: number, days: number, microseconds: bigint }} units */
function interval({ months, days, microseconds }) {
  const end = infinity(microseconds, 64n);
  if (end && months === days && infinity(BigInt(days), 32n) === end) return end;
  return new Interval({ months, days, microseconds: narrow(microseconds) });
}

/** @param {bigint} microseconds */
function instant(microseconds) {
  const rest = ((microseconds % 1000n) + 1000n) % 1000n;
  const timestamp = new Timestamp(EPOCH + Number((microseconds - rest) / 1000n), Number(rest));
  if (Number.isNaN(timestamp.getTime())) throw new RangeError();
  return timestamp;
}

/**
 * A date and time with no zone, as text. A `Date` would give it one.
 * @param {bigint} microseconds
 */
function local(microseconds) {
  const timestamp = instant(microseconds);
  // PostgreSQL would not read ISO 8601's form of other years back.
  if (timestamp.getUTCFullYear() < 1 || timestamp.getUTCFullYear() > 9999) throw new RangeError();
  return timestamp.toJSON().replace(/(\.0{6})?Z/, "");
}
