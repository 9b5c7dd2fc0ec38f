// Values as the `pg` package has them: sent as text, and read from text by its own parsers.

/** @import { Value } from "txhost:db/db-session@0.1.0" */
/** @import { Result } from "../packed.js" */

import { Buffer } from "buffer";
import { builtins } from "pg-types";

import { encodeParams } from "../encode.js";
import { invalid } from "../errors.js";

/** The host names a type, and the parsers go by its oid. These are the ones that `builtins` lacks. */
const MORE_OIDS = {
  _json: 199,
  point: 600,
  _cidr: 651,
  circle: 718,
  _money: 791,
  _bool: 1000,
  _bytea: 1001,
  _int2: 1005,
  _int4: 1007,
  _regproc: 1008,
  _text: 1009,
  _bpchar: 1014,
  _varchar: 1015,
  _int8: 1016,
  _point: 1017,
  _float4: 1021,
  _float8: 1022,
  _oid: 1028,
  _macaddr: 1040,
  _inet: 1041,
  _timestamp: 1115,
  _date: 1182,
  _time: 1183,
  _timestamptz: 1185,
  _interval: 1187,
  _numeric: 1231,
  _timetz: 1270,
  _uuid: 2951,
  _jsonb: 3807,
  _numrange: 3907,
};
const OIDS = new Map(
  [...Object.entries(builtins), ...Object.entries(MORE_OIDS)].map(([name, oid]) => [
    name.toLowerCase(),
    oid,
  ]),
);
const TIMES = new Set(["date", "timestamp", "timestamptz", "_date", "_timestamp", "_timestamptz"]);

/**
 * @param {Result} result
 * @param {{ getTypeParser(oid: number, format: string): (text: string) => unknown }} types
 * @param {boolean} asArrays
 */
export function readRows({ columns, cells, rowCount }, types, asArrays) {
  const width = columns.length;
  /** @type {{ name: string, dataTypeID: number }[]} */
  const fields = [];
  /** @type {((text: string) => unknown)[]} */
  const parsers = [];
  for (let column = 0; column < width; column++) {
    const { name, typeName } = columns[column];
    const dataTypeID = OIDS.get(typeName) ?? 0;
    const parse = types.getTypeParser(dataTypeID, "text");
    fields[column] = { name, dataTypeID };
    parsers[column] = TIMES.has(typeName) ? (text) => parse(expectIso(text)) : parse;
  }
  /** @type {any[]} */
  const rows = [];
  for (let row = 0, at = 0; row < rowCount; row++) {
    const values = [];
    for (let column = 0; column < width; column++) {
      const cell = cells[at++];
      const parse = parsers[column];
      values[column] = cell === null ? null : parse(`${cell}`);
    }
    rows[row] = asArrays
      ? values
      : Object.fromEntries(values.map((value, column) => [fields[column].name, value]));
  }
  return { fields, rows };
}

/**
 * `pg` reads any other style as null.
 * @param {string} text
 */
function expectIso(text) {
  if (/^[{"]*(\d{4,}-|-?infinity|NULL|\}|\[)/.test(text)) return text;
  throw invalid("wrong-type", "DateStyle must be ISO");
}

/**
 * @param {readonly unknown[]} values
 * @returns {Value[]}
 */
export function toParams(values) {
  return encodeParams(values.map(prepare));
}

/**
 * @param {any} value
 * @returns {string | Uint8Array | null}
 */
function prepare(value) {
  if (value == null) return null;
  if (ArrayBuffer.isView(value))
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (value instanceof Date) return dateText(value);
  if (Array.isArray(value)) return `{${Array.from(value, element).join(",")}}`;
  if (typeof value.toPostgres === "function") return prepare(value.toPostgres(prepare));
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/**
 * @param {unknown} item
 * @returns {string}
 */
function element(item) {
  const prepared = prepare(item);
  if (prepared === null || Array.isArray(item)) return String(prepared ?? "NULL");
  if (typeof prepared !== "string") return `\\\\x${Buffer.from(prepared).toString("hex")}`;
  return `"${prepared.replace(/["\\]/g, "\\$&")}"`;
}

/** @param {Date} date */
function dateText(date) {
  const year = date.getUTCFullYear();
  const rest = date.toISOString().replace(/^[+-]?\d+|Z/g, "");
  return `${String(year < 1 ? 1 - year : year).padStart(4, "0")}${rest}+00:00${year < 1 ? " BC" : ""}`;
}
