// The part of the `pg` package's client that query builders use. A transaction is a savepoint.

/** @import { Link } from "../contexts.js" */
/** @import { Library } from "../patching.js" */
/** @import { Session } from "../session.js" */

import * as types from "pg-types";
import { readAllAsText } from "txhost:db/db-session@0.1.0";

import { Block } from "../blocks.js";
import { wait } from "../calls.js";
import { invalid } from "../errors.js";
import { unpack } from "../packed.js";
import { expect } from "../patching.js";
import { currentScope, inNewScope } from "../runtime/tasks.js";
import { Cursor } from "../streams.js";
import { readRows, toParams } from "./values.js";

const CONTROL =
  /^(begin|start transaction|commit|rollback to|rollback|savepoint|release)\b(?: savepoint)?(.*)$/is;
const MODES =
  /^(?: isolation level (read (?:un)?committed|repeatable read|serializable))?(?: read (only|write))?(?: (not )?(deferrable))?$/;

/** @type {WeakSet<object>} The scopes that each hold just one transaction's work. */
const transactionScopes = new WeakSet();

/**
 * Makes a method that runs a transaction's callback do so in a scope, so that its block knows its tasks.
 * @param {Library} library
 * @param {string} className what the library exports `kind` as
 * @param {any} kind
 * @param {string} name of the method
 */
export function scopeTransactions(library, className, kind, name) {
  const method = expect(library, `${className}.${name}`, kind?.prototype[name]);
  kind.prototype[name] = function (/** @type {unknown[]} */ ...given) {
    return inNewScope(() => {
      transactionScopes.add(currentScope());
      return method.apply(this, given);
    });
  };
}

export class Client {
  #session;
  /** @type {{ name: string, block: Block, hasOwnScope: boolean }[]} */
  #blocks = [];
  /** @type {Link | undefined} */
  #transactionLink;
  #wasLastUndone = false;

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  get #link() {
    return this.#transactionLink ?? this.#session.link;
  }

  /**
   * @param {any} query its text, an object with that, or a `PgCursor`
   * @param {readonly unknown[]} [values]
   */
  query(query, values = query.values ?? []) {
    if (query instanceof PgCursor) return query.submit(this);
    const config = typeof query === "string" ? { text: query } : query;
    return this.inTurn((link) => this.#run(link, config, values));
  }

  /**
   * Waits while another task has a transaction open.
   * @template T
   * @param {(link: Link) => T} work
   */
  async inTurn(work) {
    let link = this.#link;
    // One with no scope may be this very task's, so waiting could be for ever.
    for (let block; (block = link.blockInTheWay(this))?.owner.scope; link = this.#link)
      await block.ended();
    return work(link);
  }

  /**
   * @param {Link} link
   * @param {{ text: string, rowMode?: string, types?: typeof types }} config
   * @param {readonly unknown[]} values
   */
  #run(link, { text, rowMode, types: parsers = types }, values) {
    const control = CONTROL.exec(text);
    if (control) {
      const [, verb, rest] = control;
      this.#control(verb.toLowerCase(), rest.trimEnd());
      return { command: verb.toUpperCase(), rowCount: null, fields: [], rows: [] };
    }
    const handle = link.handle(this);
    const params = toParams(values);
    const result = unpack(asText(() => wait(handle.startExecute(text, params))));
    const { fields, rows } = readRows(result, parsers, rowMode === "array");
    return { command: commandOf(text), rowCount: result.rowsAffected, fields, rows };
  }

  /**
   * @param {string} verb
   * @param {string} rest
   */
  #control(verb, rest) {
    if (verb === "begin" || verb === "start transaction") return this.#begin(rest.toLowerCase());
    if (verb === "savepoint") return this.#open(rest);
    const isWhole = verb === "commit" || verb === "rollback";
    const index = isWhole ? 0 : this.#blocks.findLastIndex(({ name }) => name === rest);
    const keeps = verb === "commit" || verb === "release";
    // One that could not be kept has been undone, and the query builder rolls it back all the same.
    const wasUndone = this.#wasLastUndone;
    this.#wasLastUndone = false;
    if (!keeps && wasUndone && !this.#blocks[index]) return;
    if ((isWhole && rest) || !this.#blocks[index]) throw misplaced(verb);
    const isNested = this.#blocks[index].hasOwnScope;
    try {
      for (const { block } of this.#blocks.splice(index).reverse())
        block[keeps ? "keep" : "undo"]();
    } catch (error) {
      this.#wasLastUndone = true;
      throw error;
    } finally {
      if (!this.#blocks.length) this.#transactionLink = undefined;
    }
    // As in SQL it stays open, unless it was a nested transaction, which nothing releases.
    if (verb === "rollback to" && !isNested) this.#open(rest);
  }

  /** @param {string} modes */
  #begin(modes) {
    const [all, level, access, not, deferrable] = MODES.exec(modes) ?? [];
    if (all === undefined || this.#blocks.length) throw misplaced("begin");
    if (all && !this.#hasModes(level, access, deferrable)) {
      this.#session.configure({
        isolation: /** @type {any} */ (
          level?.replace("uncommitted", "committed").replace(" ", "-")
        ),
        readOnly: access ? access === "only" : undefined,
        deferrable: deferrable ? !not : undefined,
      });
    }
    this.#open("");
  }

  /**
   * Whether a transaction is open that has these already.
   * @type {(level?: string, access?: string, deferrable?: string) => boolean}
   */
  #hasModes(level, access, deferrable) {
    if (deferrable || !this.#session.inTransaction) return false;
    const sql =
      "select current_setting('transaction_isolation'), current_setting('transaction_read_only')";
    const [[own, isReadOnly]] = this.#session.execute(sql).tuples();
    return own === (level ?? own) && (!access || (access === "only") === (isReadOnly === "on"));
  }

  /** @param {string} name */
  #open(name) {
    const [link, outer] = [this.#link, this.#blocks.at(-1)?.block.owner];
    if (name && !outer) throw misplaced("savepoint");
    const hasOwnScope = transactionScopes.delete(currentScope());
    // A nested transaction shares its client with its siblings, so only its scope tells them apart.
    const owner = hasOwnScope
      ? { scope: currentScope(), caller: outer ? undefined : this }
      : (outer ?? { caller: this });
    const block = new Block(link, link.handle(this).savepoint(), owner);
    this.#blocks.push({ name, block, hasOwnScope });
    this.#transactionLink = link;
  }

  /** It holds no connection of its own. */
  release() {}
}

/** What Kysely expects of `pg-cursor`. */
export class PgCursor {
  /** @type {Client | undefined} */
  #client;
  /** @type {Cursor | undefined} */
  #cursor;
  #isExhausted = false;

  /**
   * @param {string} text
   * @param {readonly unknown[]} values
   */
  constructor(text, values) {
    this.text = text;
    this.values = values;
  }

  /** @param {Client} client */
  submit(client) {
    this.#client = client;
    return this;
  }

  /** @param {number} batchSize */
  async read(batchSize) {
    if (this.#isExhausted || !this.#client) return [];
    const query = {
      sql: this.text,
      params: toParams(this.values),
      batchSize,
      caller: this.#client,
    };
    const packed = await this.#client.inTurn((link) =>
      asText(() => (this.#cursor ??= new Cursor(link, query)).fetch()),
    );
    const { rows } = readRows(unpack(packed), types, false);
    this.#isExhausted = rows.length < batchSize;
    return rows;
  }

  async close() {
    this.#cursor?.close();
  }
}

/**
 * @template T
 * @param {() => T} read
 */
function asText(read) {
  readAllAsText(true);
  try {
    return read();
  } finally {
    readAllAsText(false);
  }
}

/**
 * The statement's own verb, which comes after any WITH list.
 * @param {string} sql
 */
function commandOf(sql) {
  const first = /^\w+/.exec(sql)?.[0].toUpperCase();
  if (first && first !== "WITH") return first;
  let [depth, wanted] = [0, /^\w/];
  for (const [token] of sql.matchAll(/'[^']*'|"[^"]*"|--.*|\/\*[^]*?\*\/|[()]|\w+/g)) {
    if (token === "(" || token === ")") depth += token === "(" ? 1 : -1;
    else if (token.toLowerCase() === "with") wanted = /^(select|insert|update|delete|merge)$/i;
    else if (depth === 0 && wanted.test(token)) return token.toUpperCase();
  }
  return "SELECT";
}

/** @param {string} verb */
function misplaced(verb) {
  return invalid(
    "transaction-control",
    `${verb} does not fit here; use the query builder's transaction()`,
  );
}
