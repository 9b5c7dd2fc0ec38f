// Cells as JavaScript values.

/** @import { Cell, Column, IntervalUnits, Unconverted } from "./packed.js" */

import { invalid } from "./errors.js";
import { parse } from "./json.js";
import { EPOCH, Interval, Raw, Timestamp, narrow } from "./values.js";

const DAY = 86_400_000_000n;
const MAX_INT4 = 2 ** 31 - 1;
const MAX_INT8 = 2n ** 63n - 1n;

/**
 * @param {Unconverted} cell
 * @param {Column} column
 * @returns {any}
 */
export function decodeCell(cell, column) {
  try {
    return convert(cell);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    const message = `the ${column.typeName} in ${column.name} is out of range; cast it to text`;
    throw invalid("wrong-type", message, column.name);
  }
}

/**
 * @param {Cell} cell
 * @returns {unknown}
 */
function convert(cell) {
  if (typeof cell !== "object" || cell === null) return cell;
  switch (cell.tag) {
    case "timestamptz":
      return infinity(cell.val, MAX_INT8) ?? instant(cell.val);
    case "timestamp":
      return infinity(cell.val, MAX_INT8) ?? local(cell.val);
    case "json":
      return parse(cell.val);
    case "date":
      return infinity(cell.val, MAX_INT4) ?? local(BigInt(cell.val) * DAY).slice(0, 10);
    case "time":
      return cell.val === DAY ? "24:00:00" : local(cell.val).slice(11);
    case "interval":
      return interval(cell.val);
    case "array":
      return nest(cell.val.map(convert), cell.lengths);
    // Copied, so that none holds on to the whole result.
    case "bytes":
      return new Uint8Array(cell.val);
    case "raw":
      return new Raw(new Uint8Array(cell.val));
  }
}

/**
 * @param {unknown[]} items
 * @param {number[]} lengths of the axes, outermost first
 */
function nest(items, lengths) {
  for (let axis = lengths.length - 1; axis > 0; axis--) {
    const [flat, length] = [items, lengths[axis]];
    items = Array.from({ length: flat.length / length }, (_, index) =>
      flat.slice(index * length, (index + 1) * length),
    );
  }
  return items;
}

/**
 * @template {number | bigint} N
 * @param {N} count
 * @param {N} max of the count's type, whose least number is `~max`
 */
function infinity(count, max) {
  if (count === max) return "infinity";
  return count === ~max ? "-infinity" : undefined;
}

/** @param {IntervalUnits} units */
function interval({ months, days, microseconds }) {
  const end = infinity(microseconds, MAX_INT8);
  if (end && months === days && infinity(days, MAX_INT4) === end) return end;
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
  const year = timestamp.getUTCFullYear();
  if (year < 1 || year > 9999) throw new RangeError();
  return timestamp.toJSON().slice(0, microseconds % 1_000_000n ? -1 : -".000000Z".length);
}
