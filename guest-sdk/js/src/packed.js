// Reads a `packed-result`, whose layout `wit/db-session.wit` gives.

/** @import { ResultSet, Scalar, Value } from "txhost:db/db-session@0.1.0" */

const ARRAY = 16;
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** @type {((from: Reader) => Scalar)[]} The cases of the WIT's `scalar`, in its order. */
const SCALARS = [
  () => ({ tag: "null" }),
  (from) => ({ tag: "boolean", val: from.byte() !== 0 }),
  (from) => ({ tag: "integer", val: from.int64() }),
  (from) => ({ tag: "real", val: from.view.getFloat32(from.skip(4), true) }),
  (from) => ({ tag: "double", val: from.view.getFloat64(from.skip(8), true) }),
  (from) => ({ tag: "numeric", val: from.text() }),
  (from) => ({ tag: "text", val: from.text() }),
  (from) => ({ tag: "bytes", val: from.bytes() }),
  (from) => ({ tag: "uuid", val: [from.uint64(), from.uint64()] }),
  (from) => ({ tag: "json", val: from.text() }),
  (from) => ({ tag: "date", val: from.int32() }),
  (from) => ({ tag: "time", val: from.int64() }),
  (from) => ({ tag: "timestamp", val: from.int64() }),
  (from) => ({ tag: "timestamptz", val: from.int64() }),
  (from) => ({
    tag: "interval",
    val: { months: from.int32(), days: from.int32(), microseconds: from.int64() },
  }),
  (from) => ({ tag: "raw", val: from.bytes() }),
];

/**
 * @param {Uint8Array} packed
 * @returns {ResultSet}
 */
export function unpack(packed) {
  const from = new Reader(new Uint8Array(packed));
  const [rowCount, rowsAffected] = [from.uint64(), from.uint64()];
  const columns = from.list(() => ({ name: from.text(), typeName: from.text() }));
  const cells = Array.from({ length: Number(rowCount) * columns.length }, () => from.value());
  return { columns, cells, rowCount, rowsAffected };
}

class Reader {
  #packed;
  #read = 0;

  /** @param {Uint8Array} packed */
  constructor(packed) {
    this.#packed = packed;
    this.view = new DataView(packed.buffer);
  }

  /**
   * Returns where the skipped bytes begin.
   * @param {number} count
   */
  skip(count) {
    this.#read += count;
    return this.#read - count;
  }

  byte() {
    return this.#packed[this.skip(1)];
  }

  int32() {
    return this.view.getInt32(this.skip(4), true);
  }

  int64() {
    return this.view.getBigInt64(this.skip(8), true);
  }

  uint64() {
    return this.view.getBigUint64(this.skip(8), true);
  }

  bytes() {
    return this.#packed.subarray(this.skip(this.int32()), this.#read);
  }

  text() {
    return utf8.decode(this.bytes());
  }

  /**
   * @template T
   * @param {() => T} item
   */
  list(item) {
    return Array.from({ length: this.int32() }, item);
  }

  /** @returns {Value} */
  value() {
    const index = this.byte();
    if (index !== ARRAY) return { tag: "scalar", val: SCALARS[index](this) };
    const dimensions = this.list(() => ({ length: this.int32(), lowerBound: this.int32() }));
    const elements = this.list(() => SCALARS[this.byte()](this));
    return { tag: "array", val: { dimensions, elements } };
  }
}
