// Checks, as the app is built or loads, that a library has the names that the SDK patches or reads.
//
// A library may drop a private name in any release, and a patch of that name would then do nothing.

/** @typedef {{ name: string, version?: string }} Library */

/**
 * Gives `found` back, or throws if it is `undefined` or `false`.
 * @template T
 * @param {Library} library
 * @param {string} what the name that was looked for
 * @param {T} found
 */
export function expect({ name, version = "(of unknown version)" }, what, found) {
  if (found) return found;
  throw new Error(
    `${name} ${version} has no ${what}, which txhost's SDK relies on; ` +
      "use a version that has it, or a newer SDK",
  );
}
