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
    this.columns = Array.from(result.columns, (column) => column.name);
    this.length = Number(result.rowCount);
    this.rowsAffected = Number(result.rowsAffected);
  }

  [Symbol.iterator]() {
    return this.all().values();
  }

  /** Every row. */
  all() {
    this.#expectDistinctNames();
    return Array.from({ length: this.length }, (_, row) => this.#row(row));
  }

  /** Every row, by position. */
  tuples() {
    return Array.from({ length: this.length }, (_, row) =>
      this.columns.map((_, column) => this.#cell(row, column)),
    );
  }

  /** The first row, if there is any. */
  first() {
    this.#expectDistinctNames();
    return this.length ? this.#row(0) : null;
  }

  /** The only row. None is the error `no-row` (404), and several are `many-rows`. */
  one() {
    this.#expectOne();
    this.#expectDistinctNames();
    return this.#row(0);
  }

  /** The only row, if there is one. */
  oneOrNone() {
    return this.length ? this.one() : null;
  }

  /** The first column of every row. */
  scalars() {
    return Array.from({ length: this.length }, (_, row) => this.#cell(row, 0));
  }

  /** The first column of the first row, or null. */
  scalar() {
    return this.length ? this.#cell(0, 0) : null;
  }

  /** The first column of the only row, with the errors of `one`. */
  scalarOne() {
    this.#expectOne();
    return this.#cell(0, 0);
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
   * @param {number} row
   * @returns {Row}
   */
  #row(row) {
    return Object.fromEntries(this.columns.map((name, column) => [name, this.#cell(row, column)]));
  }

  /**
   * @param {number} row
   * @param {number} column
   */
  #cell(row, column) {
    const { cells, columns } = this.#result;
    if (!columns.length) throw invalid("no-column", "the statement returned no column");
    return decodeCell(cells[row * columns.length + column], columns[column]);
  }
}
