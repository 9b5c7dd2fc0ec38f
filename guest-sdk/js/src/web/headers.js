// `Headers`. The engine's own holds a handle of the host's, which would cost a kept instance.

const NAME = /^[-!#$%&'*+.^_`|~0-9A-Za-z]+$/;
/** A value without any of these is valid as it is. */
const SUSPECT = /^[\t ]|[\t ]$|[\0\n\r\u0100-\uffff]/;

/** @type {(lines: string) => globalThis.Headers} From the host's lines, whose names are in lower case. */
export let unpackHeaders;

export class Headers {
  /** @type {Map<string, string[]>} */
  #fields = new Map();

  static {
    unpackHeaders = (packed) => {
      const headers = new Headers();
      const lines = packed.split("\n");
      for (let index = 0; index < lines.length - 1; index++) {
        const line = lines[index];
        const colon = line.indexOf(":");
        headers.#add(line.slice(0, colon), line.slice(colon + 1));
      }
      return /** @type {any} */ (headers);
    };
  }

  /** @param {any} [init] */
  constructor(init) {
    if (init === undefined) return;
    if (init === null || typeof init !== "object")
      throw new TypeError("headers must be an object or a list of pairs");
    const pairs = Symbol.iterator in init ? [...init] : Object.entries(init);
    for (let index = 0; index < pairs.length; index++) {
      const pair = pairs[index];
      if (typeof pair === "string" || pair.length !== 2)
        throw new TypeError("a header must be a name and a value");
      this.append(pair[0], pair[1]);
    }
  }

  /** @type {(name: string, value: string) => void} */
  #add(name, value) {
    const values = this.#fields.get(name);
    if (values) values.push(value);
    else this.#fields.set(name, [value]);
  }

  /** @type {(name: string, value: string) => void} */
  append(name, value) {
    this.#add(checkName(name), checkValue(value));
  }

  /** @type {(name: string, value: string) => void} */
  set(name, value) {
    this.#fields.set(checkName(name), [checkValue(value)]);
  }

  /** @param {string} name */
  get(name) {
    const key = checkName(name);
    return this.#fields.get(key)?.join(separatorOf(key)) ?? null;
  }

  getSetCookie() {
    return [...(this.#fields.get("set-cookie") ?? [])];
  }

  /** @param {string} name */
  has(name) {
    return this.#fields.has(checkName(name));
  }

  /** @param {string} name */
  delete(name) {
    this.#fields.delete(checkName(name));
  }

  #sortedPairs() {
    const fields = this.#fields;
    /** @type {string[]} */
    const names = [];
    fields.forEach((_, name) => names.push(name));
    names.sort();
    /** @type {string[][]} */
    const pairs = [];
    for (let index = 0; index < names.length; index++) {
      const name = names[index];
      const values = /** @type {string[]} */ (fields.get(name));
      if (name === "set-cookie") values.forEach((value) => pairs.push([name, value]));
      else pairs.push([name, values.join(separatorOf(name))]);
    }
    return pairs;
  }

  entries() {
    return this.#sortedPairs().values();
  }

  keys() {
    return this.entries().map(([name]) => name);
  }

  values() {
    return this.entries().map(([, value]) => value);
  }

  /** @type {(callback: Function, self?: unknown) => void} */
  forEach(callback, self) {
    this.#sortedPairs().forEach(([name, value]) => callback.call(self, value, name, this));
  }

  [Symbol.iterator]() {
    return this.entries();
  }

  get [Symbol.toStringTag]() {
    return "Headers";
  }
}

/** @param {string} name */
function separatorOf(name) {
  return name === "cookie" ? "; " : ", ";
}

/** @param {unknown} name */
function checkName(name) {
  if (!NAME.test(`${name}`))
    throw new TypeError(`${JSON.stringify(name)} is not the name of a header`);
  return `${name}`.toLowerCase();
}

/** @param {unknown} value */
function checkValue(value) {
  const given = `${value}`;
  if (!SUSPECT.test(given)) return given;
  const text = given.replace(/^[\t\n\r ]+|(?<![\t\n\r ])[\t\n\r ]+$/g, "");
  if (/[\0\n\r\u0100-\uffff]/.test(text))
    throw new TypeError("a header's value must be one line of Latin-1");
  return text;
}
