// A notes API. Each request has one transaction, which commits if the status is below 400.

import { App, HttpError, json, session } from "./sdk/index.js";

const app = new App();

app.get("/notes", () => session.execute("select * from notes order by id").all());

app.post("/notes", (request) => {
  const text = request.json()?.text;
  if (typeof text !== "string") throw new HttpError(400, 'the body must be like {"text": "hello"}');
  const sql = "insert into notes (text) values (trim($1)) returning *";
  const note = session.execute(sql, [text]).one();
  if (!note.text) throw new HttpError(422, "a note cannot be blank"); // this undoes the insert
  return json(note, { status: 201 });
});

export default app;
