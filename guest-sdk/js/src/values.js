// Values that JavaScript has no type for.

/** PostgreSQL counts from 2000-01-01, here in milliseconds from 1970. */
export const EPOCH = Date.UTC(2000, 0, 1);

/** Binds any value as JSON. Without it, a string is JSON text and null is NULL. */
export class Json {
  /** @param {unknown} value */
  constructor(value) {
    this.value = value;
  }
}

/** A value of any other type, in PostgreSQL's binary format. */
export class Raw {
  /** @param {Uint8Array} data */
  constructor(data) {
    this.data = data;
  }
}

/** A span of time, in PostgreSQL's three independent units. */
export class Interval {
  /** @param {{ months?: number, days?: number, microseconds?: number | bigint }} units */
  constructor({ months = 0, days = 0, microseconds = 0 }) {
    this.months = months;
    this.days = days;
    this.microseconds = microseconds;
  }
}

/** A `Date` that keeps PostgreSQL's microseconds, so that it finds its row again. */
export class Timestamp extends Date {
  /**
   * @param {number} milliseconds from 1970
   * @param {number} [microseconds] beyond those, from 0 to 999
   */
  constructor(milliseconds, microseconds = 0) {
    super(milliseconds);
    this.microseconds = microseconds;
  }

  /** @override */
  toJSON() {
    return `${this.toISOString().slice(0, -1)}${String(this.microseconds).padStart(3, "0")}Z`;
  }
}

/**
 * A number where that is exact, and otherwise the bigint.
 * @param {bigint} integer
 */
export function narrow(integer) {
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : integer;
}

/**
 * @param {bigint} integer
 * @param {number} bits
 */
export function fits(integer, bits) {
  return BigInt.asIntN(bits, integer) === integer;
}
