// SQL in a transaction that the host owns, a small router, and jobs.

export { App } from "./src/app.js";
export { env } from "./src/env.js";
export { DbError, HttpError } from "./src/errors.js";
export { HttpRequest, json } from "./src/messages.js";
export { Rows } from "./src/rows.js";
export { Session, database, session } from "./src/session.js";
export { Interval, Json, Raw, Timestamp } from "./src/values.js";
