"""A notes API. Each request has one transaction, which commits if the status is below 400."""

from txhost import App, HttpError, Request, Response, Row, session

app = App()


@app.get("/notes")
def list_notes(request: Request) -> list[Row]:
    return session.execute("select * from notes order by id").all()


@app.post("/notes")
def add_note(request: Request) -> Response:
    match request.json():
        case {"text": str(text)}:
            sql = "insert into notes (text) values (trim($1)) returning *"
            note = session.execute(sql, [text]).one()
        case _:
            raise HttpError(400, 'the body must be like {"text": "hello"}')
    if not note["text"]:
        raise HttpError(422, "a note cannot be blank")  # this undoes the insert
    return Response.json(note, status=201)
