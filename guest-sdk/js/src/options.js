// A session's options.

import { Options } from "txhost:db/db-session@0.1.0";

import { invalid } from "./errors.js";

/**
 * @typedef {object} SessionOptions
 * @property {"read-committed" | "repeatable-read" | "serializable"} [isolation]
 * @property {boolean} [readOnly]
 * @property {boolean} [deferrable]
 * @property {boolean} [autocommit]
 * @property {string} [schema]
 * @property {number} [statementTimeout] in milliseconds
 * @property {Record<string, string>} [settings] local to each transaction
 */

/** @param {SessionOptions} changes */
export function toOptions(changes) {
  const { isolation, readOnly, deferrable, autocommit, schema, ...more } = changes;
  const { statementTimeout, settings = {}, ...unknown } = more;
  const [misspelt] = Object.keys(unknown);
  if (misspelt) throw invalid("bad-option", `there is no option named ${misspelt}`);

  const options = new Options();
  if (isolation !== undefined) options.isolation(isolation);
  if (readOnly !== undefined) options.readOnly(readOnly);
  if (deferrable !== undefined) options.deferrable(deferrable);
  if (autocommit !== undefined) options.autocommit(autocommit);
  if (schema !== undefined) options.schema(schema);
  if (statementTimeout !== undefined) {
    if (!(statementTimeout >= 0 && statementTimeout <= 2 ** 32 - 1)) {
      throw invalid("bad-option", "statementTimeout is out of range");
    }
    options.statementTimeout(Math.ceil(statementTimeout));
  }
  for (const [name, value] of Object.entries(settings)) options.setting(name, value);
  return options;
}
