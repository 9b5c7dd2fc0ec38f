"""With `separate_client` and `either`, commits are real and are read from another connection."""

import pytest
from txhost_testing import HostError


def ids(client, table="items"):
    return [row["id"] for row in client.query(f"select id from {table} order by id")]


def test_the_status_decides_and_orm_errors_have_their_own(either):
    assert either.post("/add/1").status_code == 200
    assert either.post("/add/2?status=418").status_code == 418
    assert either.post("/add/1").json() == {"status": 409, "title": "Conflict"}
    assert [either.get(f"/items/{number}").status_code for number in (1, 2)] == [200, 404]
    assert ids(either) == [1]


def test_templates_escape_and_uploads_arrive(either):
    assert either.get("/page", params={"name": "<é>"}).text.strip() == "<p>&lt;é&gt;</p>"
    head = b'--b\r\ncontent-disposition: form-data; name="file"; filename="a.bin"\r\n\r\n'
    body = head + b"\xff" * 1_500_000 + b"\r\n--b--\r\n"
    headers = {"content-type": "multipart/form-data; boundary=b"}
    assert either.post("/upload", content=body, headers=headers).json() == ["a.bin", 1_500_000]


def test_bad_input_is_a_400(either):
    headers = {"content-type": "application/json"}
    deep = either.post("/json", content="[" * 1500 + "]" * 1500, headers=headers)
    assert (deep.status_code, either.get("/%ff").status_code) == (400, 400)


def test_an_app_may_read_the_environment_as_it_loads(flask_host, mock_origin):
    with flask_host.start(separate=False) as client:
        assert client.get("/origin").text == mock_origin


@pytest.mark.parametrize(
    ("path", "status", "kept"),
    [
        ("/async/5", 200, [5]),
        ("/nested-engine", 200, [1, 3]),
        ("/swallowed?nested=true", 200, [1]),
        ("/swallowed?nested=false", 500, []),
        ("/mixed", 200, [1, 4]),
        ("/in-step/undone", 200, [1]),
        ("/in-step/undone-and-made-inside", 200, [1]),
        ("/in-step/failed-flush", 200, [2]),
        ("/in-step/committed", 200, [2]),
        ("/in-step/atomic", 200, [2]),
        ("/in-step/invalidated", 200, []),
        ("/in-step/second-session", 500, []),
        ("/tasks/pending", 500, []),
        ("/tasks/failed", 500, []),
        ("/tasks/background", 200, [1, 2]),
        ("/tasks/failed-background", 409, []),
        ("/tasks/block", 200, [1]),
        ("/tasks/beside-block", 500, []),
        ("/stream?rows=3", 200, [1]),
        ("/stream?rows=3&fail=true", 500, []),
        ("/contextual/200", 200, [1, 2, 3]),
        ("/contextual/400", 400, [2, 3]),
    ],
)
def test_the_status_matches_the_data_and_the_instance_is_kept(separate_client, path, status, kept):
    assert (separate_client.post(path).status_code, ids(separate_client)) == (status, kept)
    assert separate_client.get("/state").headers["x-served"] == "2"


def test_a_long_stream_flows_and_breaks_on_an_error(separate_client):
    with pytest.raises(HostError):
        separate_client.post("/stream?rows=5000&fail=true")
    assert ids(separate_client) == []
    assert len(separate_client.post("/stream?rows=5000").content) == 5_000_000
    assert ids(separate_client) == [1]


def test_tenants_and_isolation_reach_both_kinds_of_session(separate_client):
    expected = ["serializable", "repeatable read", "tenant_a"]
    assert separate_client.post("/options").json() == expected
    assert (ids(separate_client), ids(separate_client, "tenant_a.items")) == ([], [7])


def test_postgresql_types_come_back(client):
    assert client.post("/values").json() == [{"a": [1]}, True, ['"x"'], 2030]


def test_digits_and_months_are_written_back(client):
    client.query("""insert into items (id, data) values (1, '{"a": 0.10000000000000001}')""")
    assert client.post("/digits").json() == [30, "1 mon"]
    stored = '{"a": 0.10000000000000001, "twice": 0.2}'
    assert client.query("select data::text from items") == [{"data": stored}]


def test_a_list_in_a_test_is_an_array_or_json(client):
    sql = "select $1::jsonb as list, $2::text[] as array"
    assert client.query(sql, [[], ['"', None]]) == [{"list": [], "array": ['"', None]}]


def test_the_decimal_context_is_each_requests_own(client):
    assert [client.get("/precision").json() for _ in range(2)] == [20, 20]


def test_an_orm_write_is_one_statement(client):
    client.get("/state")
    assert len(client.post("/add/1").statements) == 1


def test_docs_files_lifespan_and_a_mounted_app(client):
    assert "swagger" in client.get("/docs").text
    assert "/upload" in client.get("/openapi.json").json()["paths"]
    assert client.get("/static/sizes.csv").text == "name,size\né,2\n"
    assert client.get("/state").json() == "started"
    assert client.get("/own/a%2Fb?a=1&a=2").status_code == 200
    assert client.get("/own/%C3%A9?a=1&a=2").json() == ["é", ["1", "2"]]


def test_httpx_calls_only_what_is_allowed(client, mock_origin):
    assert client.post("/outbound").json() == [True, "hello", "hello"]
    other = mock_origin.replace("127.0.0.1", "localhost")
    assert "allow_http" in client.post("/outbound", params={"origin": other}).json()


def test_a_query_goes_to_the_database_that_it_names(client):
    assert client.query("select 1 as n", database="main") == [{"n": 1}]
    with pytest.raises(HostError, match="granted no database other"):
        client.query("select 1", database="other")
