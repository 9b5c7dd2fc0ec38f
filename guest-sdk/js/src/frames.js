// An error's context, without the data that it quotes.

const FUNCTION = "PL/pgSQL function ";
/** These frames quote only names. */
const NAMES = /^(PL\/pgSQL function |SQL function "|while )/;
/** These quote SQL, which may have been built from values, and may take several lines. */
const SQL = /^(SQL statement|SQL expression|PL\/pgSQL assignment) "/;
/** In any other frame a value may follow one of these, whatever the server's language. */
const BEFORE_VALUE = /[:="'\u00ab\u00bb\u201e\uff1a]/;

/**
 * The frames that a log may show, innermost first.
 * @param {string} context
 */
export function withoutValues(context) {
  const frames = [];
  let inSql = false;
  for (const line of context.split("\n").filter(Boolean)) {
    inSql = SQL.test(line) || (inSql && !line.startsWith(FUNCTION));
    if (inSql) continue;
    const mark = NAMES.test(line) ? -1 : line.search(BEFORE_VALUE);
    // Nothing tells the value's further lines from the next frame.
    if (mark >= 0) return [...frames, line.slice(0, mark).trimEnd()];
    frames.push(line);
  }
  return frames;
}
