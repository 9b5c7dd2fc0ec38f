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

declare module "txhost:db/request-body@0.1.0" {
  export interface WholeRequest {
    method: string;
    target: string;
    headers: Uint8Array;
    body: Uint8Array;
    goesOn: boolean;
  }

  export function read(): Uint8Array;
}

declare module "wasi:cli/environment@0.2.10" {
  export function getEnvironment(): [string, string][];
}

declare module "txhost:db/key-derivation@0.1.0" {
  export function pbkdf2(
    digest: string,
    password: Uint8Array,
    salt: Uint8Array,
    iterations: number,
    length: number,
  ): Uint8Array;
}

/** The build makes one of these for each package that the SDK patches. */
declare module "txhost:package/*" {
  const library: import("./patching.js").Library;
  export default library;
}

declare module "txhost:stack" {
  export function frames(stack: string): string[];
}

declare module "wasi:cli/exit@0.2.10" {
  export function exit(status: { tag: "ok" | "err" }): never;
}

declare module "wasi:filesystem/preopens@0.2.10" {
  export interface Descriptor extends Disposable {
    openAt(pathFlags: object, path: string, openFlags: object, flags: object): Descriptor;
    read(length: bigint, offset: bigint): [Uint8Array, boolean];
  }

  export function getDirectories(): [Descriptor, string][];
}

declare module "pg-types" {
  export const builtins: Record<string, number>;
  export function getTypeParser(oid: number, format?: string): (text: string) => unknown;
}

interface Uint8ArrayConstructor {
  fromHex(text: string): Uint8Array<ArrayBuffer>;
}

interface JSON {
  rawJSON(text: string): unknown;
}

interface Uint8Array {
  toBase64(): string;
  toHex(): string;
}
