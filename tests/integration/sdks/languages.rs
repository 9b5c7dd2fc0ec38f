//! The Python and JavaScript examples, and their SDKs' checks.
//!
//! A component takes long to build and compile, so each language has one test.

use std::process::Command;

use crate::sessions::messages::{FEES, assert_logged_without_values};
use crate::support::app::*;

#[tokio::test]
async fn python() {
    let shop = check_example("tests/sdks/python", "python3", "sdk/build.py").await;
    assert_eq!(
        shop.check("standard-library", Value::Null, 200, &[]).await.json,
        json!([
            ["a", "b,c"],
            "2030-07-01T00:00:00+02:00",
            "d1",
            "fdbabe1c9d347200",
            [true, "Read-only file system", false]
        ])
    );
    for path in ["/%ff", "/checks/request/a?q=%ff", "/checks/request/a?q=1&q=2"] {
        assert_eq!(shop.host.with_header("x-name", "a").get(path).await.status, 400, "{path}");
    }
    shop.check("failure", json!("exception"), 500, &[]).await;
    shop.host.logged(r#"File \"sdk_checks.py\", line"#).await;
    shop.host.logged(r#"raise RuntimeError(\"a secret cause\")"#).await;
}

#[tokio::test]
async fn javascript() {
    let shop = check_example("tests/sdks/js", "node", "sdk/build.mjs").await;
    let source = std::fs::read_to_string(repository().join("tests/sdks/js/sdk-checks.js"));
    let line = 1 + source.unwrap().lines().position(|line| line.contains("a secret")).unwrap();
    shop.check("failure", json!("exception"), 500, &[]).await;
    shop.host.logged(&format!("at failure (sdk-checks.js:{line})")).await;
}

async fn check_example(folder: &str, program: &str, script: &str) -> Shop {
    let example = repository().join(folder);
    let built = Command::new(program).arg(script).current_dir(&example).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));

    let db = Db::new().await;
    let (master, source) = (&db.url, example.join(".txhost/app.wasm"));
    let config = format!(
        "[database.main]\nmaster = {master:?}\n[component.orders]\nsource = {source:?}\ndatabases = ['main']\nenv = {{ GREETING = 'héllo' }}"
    );
    let mut project = project(&config);
    project.env.push(("TXHOST_OWNER_URL".into(), master.clone()));
    let migrations = repository().join("examples/orders/migrations");
    project.succeeds(&["migrate", "orders", "--migrations", migrations.to_str().unwrap()]).await;
    let shop = Shop { host: project.serve().await, db };

    shop.an_order_commits_and_a_shortage_undoes_its_lines().await;
    shop.a_request_arrives_whole().await;
    shop.bad_requests_are_refused().await;
    shop.values_and_results_arrive_whole().await;
    shop.lists_bind_to_json_and_far_times_are_right_or_refused().await;
    shop.context_and_notices_arrive().await;
    shop.a_body_that_is_left_out_keeps_its_length().await;
    shop.blocks_and_endings_keep_what_they_should().await;
    shop.failures_roll_back_and_give_nothing_away().await;
    shop.nothing_is_frozen_at_build_time().await;
    shop.jobs_follow_the_commit_rule().await;

    project.configure(&format!("{config}\nreuse = 1000"));
    let shop = Shop { host: project.serve().await, db: shop.db };
    shop.db.run("delete from t").await;
    let count = async || shop.check("count", Value::Null, 200, &[]).await.json;
    assert_eq!(count().await, 1);
    shop.values_and_results_arrive_whole().await;
    shop.blocks_and_endings_keep_what_they_should().await;
    assert_eq!(count().await, 2, "the SDK leaves nothing that costs it its instance");
    shop.streams_copy_and_other_connections_work().await;
    shop.large_values_and_responses_leave_no_memory_behind().await;
    shop.loose_tasks_roll_back().await;
    shop
}

struct Shop {
    host: Host,
    db: Db,
}

impl Shop {
    /// Asserts the status of a check and the ids that it leaves, then empties the table.
    async fn check(&self, name: &str, body: Value, status: u16, ids: &[i32]) -> Reply {
        let reply = self.host.send("POST", &format!("/checks/{name}"), body.clone()).await;
        assert_eq!(
            (reply.status, self.db.ids().await.as_slice()),
            (status, ids),
            "{name} with {body} gave {}",
            reply.text
        );
        self.db.run("delete from t").await;
        reply
    }

    async fn an_order_commits_and_a_shortage_undoes_its_lines(&self) {
        let Self { host, db } = self;
        let order = |teapots| json!({ "customer": "ada", "lines": [{ "sku": "teapot", "quantity": teapots }, { "sku": "kettle", "quantity": 2 }] });
        let placed = host.send("POST", "/orders", order(1)).await;
        assert_eq!(placed.status, 201, "{}", placed.text);
        assert_eq!(
            placed.json["lines"][1],
            json!({ "sku": "teapot", "quantity": 1, "price": "24.00" })
        );
        assert_eq!(host.get("/orders/1").await.json, placed.json);

        assert_eq!(host.send("POST", "/orders", order(5)).await.status, 409);
        assert_eq!(
            host.get("/orders/2").await.json,
            json!({ "status": 404, "title": "Not Found", "detail": "there is no such order" })
        );
        let twice =
            json!({ "customer": "ada", "lines": vec![json!({ "sku": "mug", "quantity": 1 }); 2] });
        assert_eq!(
            host.send("POST", "/orders", twice).await.json,
            json!({ "status": 409, "title": "Conflict" })
        );

        assert_eq!(db.run("select id from orders").await, ["1"]);
        assert_eq!(db.run("select sku from order_lines order by sku").await, ["kettle", "teapot"]);
        assert_eq!(db.run("select available from stock order by sku").await, ["98", "500", "4"]);
        assert_eq!(
            host.get("/stock").await.json[0],
            json!({ "sku": "kettle", "price": "39.90", "available": 98 })
        );
    }

    async fn a_request_arrives_whole(&self) {
        let client = self.host.with_header("host", "shop.test").with_header("x-name", "ada");
        let reply = client.get("/checks/request/a%2F%C3%A9?q=b+%26").await;
        assert_eq!(reply.json, json!(["a/é", "b &", "ada", "shop.test"]));
        assert_eq!(reply.headers.get_all("set-cookie").iter().collect::<Vec<_>>(), ["a=1", "b=2"]);
    }

    async fn bad_requests_are_refused(&self) {
        let host = &self.host;
        for path in ["/nowhere", "/orders/one", "/orders/9223372036854775808"] {
            assert_eq!(host.get(path).await.status, 404, "{path}");
        }
        let refused = host.send("DELETE", "/stock", Value::Null).await;
        assert_eq!((refused.status, refused.header("allow")), (405, "GET"));
        assert_eq!(host.open("POST", "/orders", "{".into()).await.unwrap().status(), 400);
        assert_eq!(host.send("POST", "/orders", json!({ "customer": "ada" })).await.status, 400);
    }

    async fn values_and_results_arrive_whole(&self) {
        assert_eq!(self.check("values", Value::Null, 200, &[]).await.json, json!([]));

        let large = json!([i64::MAX, 0.1, "é".repeat(600_000), { "a": null }]);
        assert_eq!(self.check("echo", large.clone(), 200, &[]).await.json, large);

        assert_eq!(
            self.check("results", Value::Null, 200, &[1, 2]).await.json,
            json!({
                "rows": [[{ "n": 1 }, { "n": 2 }], { "n": 1 }, null, { "n": 1 }],
                "scalars": [[1, 2], 1, 1, null],
                "affected": 2,
                "errors": [
                    "no-row", "many-rows", "ambiguous-column", "wrong-type", "bad-parameter",
                    "bad-parameter", "transaction-control", "database-not-granted",
                ],
            })
        );
        assert_eq!(
            self.check("options", Value::Null, 200, &[]).await.json,
            json!(["repeatable read", "on", "7s", "option-too-late", "on"])
        );
    }

    async fn lists_bind_to_json_and_far_times_are_right_or_refused(&self) {
        let bind = async |sql: &str, param: &Value| {
            self.check("bind", json!({ "sql": sql, "params": [param] }), 200, &[]).await.json
        };
        let ragged = json!([[1], [2, "3", null, { "a": i64::MAX }]]);
        for list in [&json!([]), &json!([[], []]), &json!([1, "a"]), &json!([1, [2]]), &ragged] {
            assert_eq!(bind("select $1::jsonb", list).await, *list);
        }
        for cast in ["text", "text[]", "int4"] {
            assert_eq!(bind(&format!("select $1::{cast}"), &ragged).await, "bad-parameter");
        }
        assert_eq!(bind("select $1::int4[]", &json!([[]])).await, json!([]));
        let deep = json!("[".repeat(5000) + &"]".repeat(5000));
        let read = json!({ "sql": "select $1::jsonb", "params": [deep] });
        let reply = self.host.send("POST", "/checks/bind", read).await;
        assert_ne!(reply.json["code"], "guest-failed", "deep JSON trapped the guest");
        assert_eq!(bind("select $1::money", &json!(12.5)).await, "$12.50");
        for (cast, text, expected) in [
            ("timestamp", "infinity", "infinity"),
            ("date", "-infinity", "-infinity"),
            ("date", "0001-12-31 BC", "wrong-type"),
            ("timestamp", "20231-01-05", "wrong-type"),
            ("timestamptz", "294276-12-31", "wrong-type"),
        ] {
            assert_eq!(bind(&format!("select $1::{cast}"), &json!(text)).await, expected);
        }
    }

    async fn context_and_notices_arrive(&self) {
        self.db.run(FEES).await;
        assert_eq!(
            self.check("messages", Value::Null, 200, &[]).await.json,
            json!({
                "notices": [["WARNING", "01000", "the fee is low", "raise it"]],
                "again": 0,
                "context": "PL/pgSQL function split_fee() line 1 at RAISE",
                "fields": ["shop", "fee", "ERROR", true],
            })
        );
        self.check("uncaught", json!("select read_fee('hunter2')"), 500, &[]).await;
        assert_logged_without_values(&self.host, "context: PL/pgSQL function read_fee(text)").await;
        self.check("uncaught", json!("select '[hunter2'::text::json"), 500, &[]).await;
        assert_logged_without_values(&self.host, "context: JSON data, line 1").await;
    }

    async fn a_body_that_is_left_out_keeps_its_length(&self) {
        let head = self.host.send("HEAD", "/checks/bodiless/200", Value::Null).await;
        assert_eq!((head.status, head.header("content-length")), (200, "5"));
        assert_eq!(self.host.get("/checks/bodiless/304").await.status, 304);
        assert_eq!(self.host.get("/checks/bodiless/200").await.status, 500);
    }

    async fn blocks_and_endings_keep_what_they_should(&self) {
        // The check writes 1 before the block, 2 in it and 3 after it, and then answers 418.
        let modes: [(&str, &[i32], &[i32]); 4] = [
            ("commit", &[1, 2], &[1]),
            ("rollback", &[2], &[]),
            ("append", &[1, 2], &[]),
            ("raise", &[], &[]),
        ];
        for (mode, kept, undone) in modes {
            self.check("atomic", json!({ "mode": mode, "fail": false }), 418, kept).await;
            self.check("atomic", json!({ "mode": mode, "fail": true }), 418, undone).await;
        }
        assert_eq!(
            self.check("savepoints", Value::Null, 200, &[1, 3]).await.json,
            json!(["database", "23505", "t_pkey", "t"])
        );
        self.check("endings", Value::Null, 418, &[1]).await;
        assert_eq!(
            self.check("queue", Value::Null, 200, &[2]).await.json,
            json!(["bad-parameter", true])
        );
    }

    async fn failures_roll_back_and_give_nothing_away(&self) {
        self.check("failure", json!("none"), 204, &[1]).await;
        for (how, status, title) in [
            ("exception", 500, "Internal Server Error"),
            ("bad-header", 500, "Internal Server Error"),
            ("duplicate", 409, "Conflict"),
            ("no-row", 404, "Not Found"),
        ] {
            let reply = self.check("failure", json!(how), status, &[]).await;
            assert_eq!(reply.json, json!({ "status": status, "title": title }));
            assert_eq!(reply.header("content-type"), "application/problem+json");
        }
        self.host.logged("a secret cause").await;
        let ignored = self.check("failure", json!("ignored"), 500, &[]).await;
        ignored.assert_problem(500, "transaction-aborted");
    }

    async fn streams_copy_and_other_connections_work(&self) {
        assert_eq!(
            self.check("bulk", Value::Null, 200, &[1, 2, 3]).await.json,
            json!([3, [2, 4, 6], [2, 2], "stream-ended"])
        );
        let others = self.check("other-connections", Value::Null, 418, &[2, 4, 6]).await;
        assert_eq!(others.json, "already-ended");
        for (cast, text) in [
            ("jsonb", r#"{"a": [0.10000000000000001, 123456789012345678901234567890]}"#),
            ("interval", "1 day 25:00:00"),
            ("interval", "-1 days +01:00:00"),
        ] {
            let body = json!({ "type": cast, "text": text });
            assert_eq!(self.check("read-back", body, 200, &[]).await.json, text);
        }
        // From RFC 6070.
        let key = "4b007901b765489abead49d926f721d065a429c1";
        assert_eq!(self.check("password", Value::Null, 200, &[]).await.json, key);
        let deep = "[".repeat(1500) + &"]".repeat(1500);
        let status = self.host.open("POST", "/orders", deep).await.unwrap().status();
        assert_eq!(status, 400);
    }

    async fn large_values_and_responses_leave_no_memory_behind(&self) {
        let sum = self.check("large-parameters", Value::Null, 200, &[]).await.json;
        assert_eq!(sum, 150 * ((2 << 20) + 255));
        let stream = |parts, fail| json!({ "parts": parts, "fail": fail });
        assert_eq!(
            self.check("stream", stream(2400, false), 200, &[1]).await.text.len(),
            150 << 20
        );
        self.check("stream", stream(1, true), 500, &[]).await;
        assert!(self.host.try_send("POST", "/checks/stream", &stream(100, true)).await.is_err());
        assert!(self.db.ids().await.is_empty());
    }

    async fn loose_tasks_roll_back(&self) {
        self.check("tasks", json!("pending"), 500, &[]).await;
        self.host.logged("is still pending").await;
        self.check("tasks", json!("failed"), 500, &[]).await;
        self.host.logged("nobody awaits this").await;
        self.check("tasks", json!("beside-block"), 500, &[]).await;
        self.host.logged("session-busy").await;
        self.check("tasks", json!("awaited"), 204, &[1, 2, 3]).await;
    }

    async fn nothing_is_frozen_at_build_time(&self) {
        let first = self.check("instance", Value::Null, 200, &[]).await.json;
        let second = self.check("instance", Value::Null, 200, &[]).await.json;
        assert!([0, 1, 3].iter().all(|at| first[at] != second[at]), "{first} and {second}");
        assert_eq!(first[2], "héllo");
        self.host.logged("printed by the guest").await;
    }

    async fn jobs_follow_the_commit_rule(&self) {
        let Self { host, db } = self;
        let receipts = "select order_id || ': ' || total::numeric(10, 2) from receipts";
        eventually("the receipt is written", async || db.run(receipts).await == ["1: 103.80"])
            .await;

        // The job writes its id plus its attempt, and fails the first time.
        for (id, delay, status) in [(10, 0, 400), (20, 3_600_000, 200), (30, 0, 200)] {
            let job = json!({ "id": id, "delay": delay, "status": status });
            assert_eq!(host.send("POST", "/checks/enqueue", job).await.status, status);
        }
        eventually("the job has run again", async || !db.run("select id from t").await.is_empty())
            .await;
        assert_eq!(db.run("select id from t").await, ["32"]);

        assert_eq!(host.send("POST", "/checks/keys", Value::Null).await.json, json!([true, false]));
        let keyed = "select unique_key || serial_key from txhost.jobs where unique_key is not null";
        assert_eq!(db.run(keyed).await, ["aline"]);
    }
}
