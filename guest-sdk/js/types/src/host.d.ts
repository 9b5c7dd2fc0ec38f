// The parts of the WIT, and of the guest's engine, that the SDK uses.

declare module "txhost:db/db-session@0.1.0" {
  export type Scalar =
    | { tag: "null" }
    | { tag: "boolean"; val: boolean }
    | { tag: "integer" | "time" | "timestamp" | "timestamptz"; val: bigint }
    | { tag: "real" | "double" | "date"; val: number }
    | { tag: "numeric" | "text" | "json"; val: string }
    | { tag: "bytes" | "raw"; val: Uint8Array }
    | { tag: "uuid"; val: [bigint, bigint] }
    | { tag: "interval"; val: { months: number; days: number; microseconds: bigint } };
  export type Value = { tag: "scalar"; val: Scalar } | { tag: "array"; val: SqlArray };
  export type Role = "master" | "replica";
  export type AtomicMode = "commit" | "rollback" | "append" | "raise";

  export interface SqlArray {
    dimensions: { length: number; lowerBound: number }[];
    elements: Scalar[];
  }

  export interface ErrorRecord {
    kind: "database" | "unavailable" | "denied" | "invalid" | "limit";
    reason: string;
    message: string;
    sqlstate?: string;
    detail?: string;
    hint?: string;
    position?: number;
    constraint?: string;
    table?: string;
    column?: string;
    queuedSql?: string;
  }

  export interface Notice {
    severity: string;
    sqlstate: string;
    message: string;
    detail?: string;
    hint?: string;
    context?: string;
  }

  export interface Pending extends Disposable {
    waitPacked(): Uint8Array;
    errorFields(): [string, string][];
  }

  export interface Block extends Disposable {
    keep(): Pending;
    undo(): Pending;
  }

  export interface Cursor extends Disposable {
    fetch(): Pending;
  }

  export interface CopyWriter extends Disposable {
    write(data: Uint8Array): Pending;
    finish(): Pending;
  }

  export class Context {
    constructor(parent: Context | undefined);
    open(database: string | undefined, role: Role): Session;
    commit(): Pending;
    rollback(): Pending;
    [Symbol.dispose](): void;
  }

  export class Options {
    isolation(level: string): void;
    readOnly(on: boolean): void;
    deferrable(on: boolean): void;
    autocommit(on: boolean): void;
    schema(name: string): void;
    statementTimeout(milliseconds: number): void;
    setting(name: string, value: string): void;
  }

  export interface Session extends Disposable {
    startExecute(sql: string, params: Value[]): Pending;
    executeMany(sql: string, paramSets: Value[][]): Pending;
    queue(sql: string, params: Value[]): void;
    queueFailure(sql: string, message: string): void;
    enqueueKeyed(
      name: string,
      payload: string,
      delayMs: bigint,
      uniqueKey?: string,
      serialKey?: string,
    ): void;
    discardJob(name: string, uniqueKey: string): Pending;
    flush(): Pending;
    openCursor(sql: string, params: Value[], batchSize: number): [Cursor, Pending];
    copyIn(sql: string): [CopyWriter, Pending];
    commit(): Pending;
    rollback(): Pending;
    invalidate(): Pending;
    close(): Pending;
    atomic(mode: AtomicMode): [Block, Pending];
    savepoint(): [Block, Pending];
    configure(changes: Options): Pending;
    state(): { inTransaction: boolean };
    takeNotices(): Notice[];
  }

  export function defaultDatabase(): string | undefined;
  export function readMoneyAsText(): void;
  export function readAllAsText(on: boolean): void;
  export function open(database: string | undefined, role: Role): Session;
}
