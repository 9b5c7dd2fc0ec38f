//! What the log says, and what it never does.

use crate::support::*;

const LOG: &str =
    "[log]\nslow_statement = '100ms'\nidle_transaction = '200ms'\nrepeated_statement = 3";

async fn lines_of(app: &App, reply: &Reply) -> Vec<Value> {
    let id = reply.header("x-request-id");
    let lines = || {
        let all: Vec<Value> =
            app.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        all.into_iter().filter(|line| line["id"] == id).collect::<Vec<_>>()
    };
    eventually("the invocation is logged", async || {
        lines().iter().any(|line| line["outcome"].is_string())
    })
    .await;
    lines()
}

#[tokio::test]
async fn each_invocation_has_one_line_that_says_how_it_ended_and_why() {
    let app = App::migrated("[log]\nformat = 'json'").await;
    for (script, expected) in [
        (
            json!({ "steps": [insert(1), sql("select 1")] }),
            json!({
                "status": 200,
                "outcome": "committed",
                "reason": null,
                "statements": 2,
                "attempts": 1,
            }),
        ),
        (
            json!({ "steps": [insert(2)], "status": 404 }),
            json!({ "status": 404, "outcome": "rolled-back", "reason": "status", "level": "INFO" }),
        ),
        (
            json!({ "steps": [insert(1)] }),
            json!({ "status": 500, "reason": "transaction-aborted", "level": "WARN" }),
        ),
    ] {
        let lines = lines_of(&app, &app.send("POST", "/a?token=hunter2", script).await).await;
        let [line] = lines.as_slice() else { panic!("{lines:?}") };
        assert!(
            expected.as_object().unwrap().iter().all(|(key, value)| line[key] == *value),
            "{line}"
        );
        assert_eq!([&line["component"], &line["method"], &line["path"]], ["script", "POST", "/a"]);
        assert!(line["ms"].is_number() && line["version"].as_str().unwrap().len() == 8, "{line}");
    }
    assert!(!app.log().contains("hunter2"));
}

#[tokio::test]
async fn a_panics_line_gives_its_place_and_message() {
    let app = App::with_component("[log]\nformat = 'json'").await;
    let lines = lines_of(&app, &app.run([op("panic")]).await).await;
    let cause = lines.last().unwrap()["cause"].as_str().unwrap();
    assert!(
        cause.contains("src/perform.rs:") && cause.contains("the script asked to panic"),
        "{cause}"
    );
}

#[tokio::test]
async fn a_job_has_a_line_too() {
    let app = App::migrated("[log]\nformat = 'json'").await;
    app.run([enqueue([insert(3)])]).await.ok();
    app.logged(r#""job":"script","outcome":"committed""#).await;
}

fn slow_with_a_secret() -> Value {
    bound("select pg_sleep(0.15), $1::text", json!(["hunter2"]))
}

#[tokio::test]
async fn slow_idle_and_repeated_statements_are_warned_of_without_their_values() {
    let slow = slow_with_a_secret();
    let app = App::with_component(&format!("{LOG}\nformat = 'json'")).await;
    for (steps, warning) in [
        (vec![slow], "was slow"),
        (vec![sql("select 1"), sleep(250)], "stayed open"),
        (vec![insert(1), insert(2), insert(3), insert(4)], "is repeated"),
    ] {
        let lines = lines_of(&app, &app.run(steps).await).await;
        assert_eq!(
            lines
                .iter()
                .filter(|line| line["message"]
                    .as_str()
                    .is_some_and(|message| message.contains(warning)))
                .count(),
            1,
            "{lines:?}"
        );
    }
    assert!(!app.log().contains("hunter2"));
}

#[tokio::test]
async fn queued_writes_and_parameter_sets_are_no_repeats() {
    let app = App::with_component(&format!("{LOG}\nformat = 'json'")).await;
    let many = json!({ "op": "many", "sql": "select $1::int", "param_sets": [[1], [2], [3]] });
    let lines =
        lines_of(&app, &app.run([sleep(250), queue(5), queue(6), queue(7), many]).await).await;
    assert!(!json!(lines).to_string().contains("is repeated"));
}

#[tokio::test]
async fn a_refused_value_is_not_logged() {
    let app = App::with_component(&format!("{LOG}\nformat = 'json'")).await;
    for refused in [
        bound("select $1::int", json!(["hunter2"])),
        bound("insert into t values ($1)", json!(["hunter2"])),
    ] {
        lines_of(&app, &app.run([refused]).await).await;
    }
    assert!(!app.log().contains("hunter2"));
}

#[tokio::test]
async fn values_are_logged_if_the_config_asks() {
    let slow = slow_with_a_secret();
    let open = App::with_component(&format!("{LOG}\nparameters = true")).await;
    open.run([slow]).await.ok();
    open.logged("hunter2").await;
}

#[tokio::test]
async fn no_guest_can_forge_a_line() {
    let app = App::with_component("[log]\ninvocations = false").await;
    let forged = "x\r\nFORGED outcome=committed\u{1b}[2K\u{2028}";
    let raise = sql(&format!("do $$ begin raise '{forged}'; end $$"));
    app.run([json!({ "op": "print", "text": forged })]).await.ok();
    app.run([raise]).await;
    app.logged("transaction-aborted").await;
    let log = app.log();
    assert!(
        log.lines().all(|line| line.starts_with("20"))
            && !log.contains(['\r', '\u{1b}', '\u{2028}']),
        "{log}"
    );
    assert_eq!((log.matches("FORGED").count(), log.matches(" status=").count()), (2, 1), "{log}");
}

const GRUMBLE: &str = "do $$ begin raise warning 'stock is low'; end $$";

#[tokio::test]
async fn the_servers_notices_are_logged() {
    let app = App::start().await;
    app.run([sql(GRUMBLE)]).await.ok();
    app.logged(r#"said="stock is low" context="PL/pgSQL function inline_code_block"#).await;
}

#[tokio::test]
async fn an_errors_place_is_logged_without_values() {
    let app = App::start().await;
    app.run([copy("copy t from stdin", &["1\nhunter2\n"])]).await;
    app.logged("in COPY t, line 2, column id").await;
    assert!(!app.log().contains("hunter2"));
}

#[tokio::test]
async fn a_migrations_notices_are_shown_with_their_lines() {
    let db = Db::new().await;
    let mut project = project(&Setup::default().config(&db.url));
    project.set_owner(&db.url);
    project.write("migrations/1_warn.sql", format!("select 1;\n{GRUMBLE}"));
    let said = project.succeeds(&["migrate", "script"]).await;
    assert!(said.contains("1_warn.sql, line 2") && said.contains("stock is low"), "{said}");
}
