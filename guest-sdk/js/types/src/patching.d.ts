/** @typedef {{ name: string, version?: string }} Library */
/**
 * Gives `found` back, or throws if it is `undefined` or `false`.
 * @template T
 * @param {Library} library
 * @param {string} what the name that was looked for
 * @param {T} found
 */
export function expect<T>({ name, version }: Library, what: string, found: T): NonNullable<T>;
export type Library = {
    name: string;
    version?: string;
};
