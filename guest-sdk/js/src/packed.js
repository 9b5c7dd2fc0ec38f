// Reads a `packed-result`, whose layout `wit/db-session.wit` gives.

import { narrow } from "./values.js";

/** @typedef {{ name: string, typeName: string }} Column */
/** @typedef {{ months: number, days: number, microseconds: bigint }} IntervalUnits */
/**
 * The fields of a value whose conversion can fail, or makes an object that its reader may change.
 * @typedef {{ tag: "bytes" | "raw", val: Uint8Array }
 *   | { tag: "json", val: string }
 *   | { tag: "date", val: number }
 *   | { tag: "time" | "timestamp" | "timestamptz", val: bigint }
 *   | { tag: "interval", val: IntervalUnits }
 *   | { tag: "array", lengths: number[], val: Cell[] }} Unconverted
 */
/** @typedef {null | boolean | number | bigint | string | Unconverted} Cell */
/** @typedef {{ columns: Column[], cells: Cell[], rowCount: number, rowsAffected: number }} Result */

const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/**
 * @param {Uint8Array} packed
 * @returns {Result}
 */
export function unpack(packed) {
  // Copied out of the bindings' realm.
  const { buffer } = new Uint8Array(packed);
  const view = new DataView(buffer);
  const rowCount = Number(view.getBigUint64(0, true));
  const rowsAffected = Number(view.getBigUint64(8, true));
  const columns = [];
  let at = 20;
  for (let left = view.getUint32(16, true); left > 0; left--) {
    const name = new Uint8Array(buffer, at + 4, view.getUint32(at, true));
    at += 4 + name.length;
    const typeName = new Uint8Array(buffer, at + 4, view.getUint32(at, true));
    at += 4 + typeName.length;
    columns.push({ name: utf8.decode(name), typeName: utf8.decode(typeName) });
  }
  /** @type {Cell[]} */
  const cells = [];
  readCells(view, at, rowCount * columns.length, cells);
  return { columns, cells, rowCount, rowsAffected };
}

/**
 * Fills `cells`, and returns where they end. The engine is slow to call a function, so all is inline.
 * @param {DataView<ArrayBuffer>} view
 * @param {number} at
 * @param {number} count
 * @param {Cell[]} cells
 */
function readCells(view, at, count, cells) {
  const { buffer } = view;
  const bytes = new Uint8Array(buffer);
  for (let index = 0; index < count; index++) {
    // The index of a case of the WIT's `scalar`.
    const kind = bytes[at++];
    switch (kind) {
      case 0:
        cells[index] = null;
        break;
      case 1:
        cells[index] = bytes[at++] !== 0;
        break;
      case 2: {
        const low = view.getInt32(at, true);
        const isSmall = view.getInt32(at + 4, true) === low >> 31;
        cells[index] = isSmall ? low : narrow(view.getBigInt64(at, true));
        at += 8;
        break;
      }
      case 3:
        cells[index] = view.getFloat32(at, true);
        at += 4;
        break;
      case 4:
        cells[index] = view.getFloat64(at, true);
        at += 8;
        break;
      case 5:
      case 6:
      case 9: {
        const length = view.getUint32(at, true);
        const text = utf8.decode(new Uint8Array(buffer, at + 4, length));
        cells[index] = kind === 9 ? { tag: "json", val: text } : text;
        at += 4 + length;
        break;
      }
      case 7:
      case 15: {
        const val = new Uint8Array(buffer, at + 4, view.getUint32(at, true));
        cells[index] = { tag: kind === 7 ? "bytes" : "raw", val };
        at += 4 + val.length;
        break;
      }
      case 8:
        cells[index] = uuid(bytes.slice(at, at + 16));
        at += 16;
        break;
      case 10:
        cells[index] = { tag: "date", val: view.getInt32(at, true) };
        at += 4;
        break;
      case 11:
      case 12:
      case 13: {
        const tag = kind === 11 ? "time" : kind === 12 ? "timestamp" : "timestamptz";
        cells[index] = { tag, val: view.getBigInt64(at, true) };
        at += 8;
        break;
      }
      case 14: {
        const months = view.getInt32(at, true);
        const days = view.getInt32(at + 4, true);
        const microseconds = view.getBigInt64(at + 8, true);
        cells[index] = { tag: "interval", val: { months, days, microseconds } };
        at += 16;
        break;
      }
      default: {
        /** @type {Unconverted} */
        const array = { tag: "array", lengths: [], val: [] };
        const end = at + 4 + 8 * view.getUint32(at, true);
        for (at += 4; at < end; at += 8) array.lengths.push(view.getUint32(at, true));
        at = readCells(view, at + 4, view.getUint32(at, true), array.val);
        cells[index] = array;
      }
    }
  }
  return at;
}

/** @param {Uint8Array} halves high and then low, each little-endian */
function uuid(halves) {
  const hex = halves.reverse().toHex();
  return `${hex.slice(16, 24)}-${hex.slice(24, 28)}-${hex.slice(28)}-${hex.slice(0, 4)}-${hex.slice(4, 16)}`;
}
