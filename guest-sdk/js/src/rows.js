/** @typedef {Record<string, any>} Row */

import { decodeCell } from "./decode.js";
import { invalid } from "./errors.js";
import { unpack } from "./packed.js";

/** A statement's result. Iterating over it gives each row as an object, by column name. */
export class Rows {
  #result;

  /** @param {Uint8Array} packed */
  constructor(packed) {
    const result = unpack(packed);
    this.#result = result;
    this.columns = result.columns.map((column) => column.name);
    this.length = result.rowCount;
    this.rowsAffected = result.rowsAffected;
  }

  [Symbol.iterator]() {
    return this.all().values();
  }

  /** Every row. */
  all() {
    return this.#objects(this.length);
  }

  /** Every row, by position. */
  tuples() {
    const positions = this.columns.map((_, column) => column);
    return /** @type {any[][]} */ (this.#rows(this.length, positions, () => []));
  }

  /** The first row, if there is any. */
  first() {
    const rows = this.#objects(Math.min(this.length, 1));
    return rows.length ? rows[0] : null;
  }

  /** The only row. None is the error `no-row` (404), and several are `many-rows`. */
  one() {
    this.#expectOne();
    return this.#objects(1)[0];
  }

  /** The only row, if there is one. */
  oneOrNone() {
    return this.length ? this.one() : null;
  }

  /** The first column of every row. */
  scalars() {
    return Array.from({ length: this.length }, (_, row) => this.#firstCell(row));
  }

  /** The first column of the first row, or null. */
  scalar() {
    return this.length ? this.#firstCell(0) : null;
  }

  /** The first column of the only row, with the errors of `one`. */
  scalarOne() {
    this.#expectOne();
    return this.#firstCell(0);
  }

  /** The first column of the only row, if there is one. */
  scalarOneOrNone() {
    return this.length ? this.scalarOne() : null;
  }

  toJSON() {
    return this.all();
  }

  #expectOne() {
    if (this.length === 1) return;
    const message = `the statement returned ${this.length} rows where one was expected`;
    throw invalid(this.length ? "many-rows" : "no-row", message);
  }

  #expectDistinctNames() {
    const name = this.columns.find((name, index) => this.columns.indexOf(name) < index);
    if (name === undefined) return;
    const message = `several columns are named ${name}; rename them with AS, or use tuples`;
    throw invalid("ambiguous-column", message, name);
  }

  /**
   * @param {number} count
   * @returns {Row[]}
   */
  #objects(count) {
    this.#expectDistinctNames();
    const names = this.columns;
    // Assigning an inherited name such as `__proto__` would not make a field, unless the row has it.
    if (!names.some((name) => name in Object.prototype))
      return this.#rows(count, names, () => ({}));
    return this.#rows(count, names, () => Object.fromEntries(names.map((name) => [name, null])));
  }

  /**
   * @param {number} count
   * @param {(string | number)[]} keys for each column
   * @param {() => any} newRow
   */
  #rows(count, keys, newRow) {
    const { cells, columns } = this.#result;
    const width = columns.length;
    const rows = [];
    for (let index = 0, at = 0; index < count; index++) {
      const row = newRow();
      for (let column = 0; column < width; column++) {
        const cell = cells[at++];
        row[keys[column]] =
          typeof cell === "object" && cell ? decodeCell(cell, columns[column]) : cell;
      }
      rows[index] = row;
    }
    return rows;
  }

  /**
   * @param {number} row
   * @returns {any}
   */
  #firstCell(row) {
    const { cells, columns } = this.#result;
    if (!columns.length) throw invalid("no-column", "the statement returned no column");
    const cell = cells[row * columns.length];
    return typeof cell === "object" && cell ? decodeCell(cell, columns[0]) : cell;
  }
}
