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

  export interface Column {
    name: string;
    typeName: string;
  }

  export interface ResultSet {
    columns: Column[];
    cells: Value[];
    rowCount: bigint;
    rowsAffected: bigint;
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
    wait(): ResultSet;
    errorFields(): [string, string][];
  }

  export interface Block extends Disposable {
    keep(): Pending;
    undo(): Pending;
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

  export interface Session {
    startExecute(sql: string, params: Value[]): Pending;
    executeMany(sql: string, paramSets: Value[][]): Pending;
    queue(sql: string, params: Value[]): void;
    queueFailure(sql: string, message: string): void;
    enqueue(name: string, payload: string, delayMs: bigint): void;
    flush(): Pending;
    commit(): Pending;
    rollback(): Pending;
    close(): Pending;
    atomic(mode: AtomicMode): [Block, Pending];
    savepoint(): [Block, Pending];
    configure(changes: Options): Pending;
    state(): { inTransaction: boolean };
    takeNotices(): Notice[];
  }

  export function readMoneyAsText(): void;
  export function open(database: string | undefined, role: Role): Session;
}

declare module "wasi:http/types@0.2.10" {
  export class Fields {
    entries(): [string, Uint8Array][];
    append(name: string, value: Uint8Array): void;
    [Symbol.dispose](): void;
  }

  export interface IncomingRequest {
    method(): { tag: string; val?: string };
    pathWithQuery(): string | undefined;
    authority(): string | undefined;
    headers(): Fields;
    consume(): Disposable & { stream(): Disposable & { blockingRead(most: bigint): Uint8Array } };
  }

  export class OutgoingResponse {
    constructor(headers: Fields);
    setStatusCode(status: number): void;
    body(): OutgoingBody;
  }

  export class OutgoingBody {
    write(): Disposable & { blockingWriteAndFlush(content: Uint8Array): void };
    static finish(body: OutgoingBody, trailers: Fields | undefined): void;
  }

  export class ResponseOutparam {
    static set(reply: ResponseOutparam, response: { tag: "ok"; val: OutgoingResponse }): void;
  }
}

declare module "wasi:cli/environment@0.2.10" {
  export function getEnvironment(): [string, string][];
}

interface JSON {
  rawJSON(text: string): unknown;
}

interface Uint8Array {
  toBase64(): string;
}
