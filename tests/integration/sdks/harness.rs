//! `txhost::testing`, in both modes.

use txhost::testing::{Builder, TestApp};

use crate::support::*;

/// `table` gives the migrations a digest, and so a template database, that no other test has.
fn harness(project: &Project, table: &str) -> Builder {
    project.configure(
        &Setup { component: "schemas = ['tenant_*']", ..Setup::default() }
            .config("${TXHOST_UNSET}"),
    );
    project.write(
        "migrations/1_t.sql",
        format!(
            "create table t (id int primary key); create table {table} (); {DEFERRED}; \
             create schema tenant_a"
        ),
    );
    TestApp::builder(project.path())
        .wasm(guest("tests/guests/script"))
        .database_url(&shared_postgres().url("postgres"))
}

async fn ids(app: &TestApp) -> Vec<i32> {
    app.query("select id from t order by id", &[])
        .await
        .unwrap()
        .iter()
        .map(|row| row.get(0))
        .collect()
}

async fn outside(app: &TestApp) -> Db {
    let name: String = app.query("select current_database()::text", &[]).await.unwrap()[0].get(0);
    Db::connect(&shared_postgres().url(&name)).await
}

#[tokio::test]
async fn both_modes_follow_the_commit_rule_and_only_separate_mode_really_commits() {
    let project = project("");
    let builder = harness(&project, "modes");
    for (app, really_committed) in
        [(builder.clone().shared().await.unwrap(), 0), (builder.separate().await.unwrap(), 4)]
    {
        let status = async |steps: &[Value]| {
            app.post("/", json!({ "steps": steps })).await.unwrap().status.as_u16()
        };
        app.execute("insert into t values ($1)", &[&1]).await.unwrap();
        assert!(app.execute("insert into t values (1)", &[]).await.is_err());
        assert_eq!(status(&[insert(2), insert(1)]).await, 500);
        assert_eq!(status(&[insert(3), op("commit"), insert(4), op("panic")]).await, 500);
        assert_eq!(status(&[insert(5), sql("insert into d values (1), (1)")]).await, 409);
        assert_eq!(
            status(&[
                configure(json!({ "schema": "tenant_a", "read_only": true })),
                sql("select 1")
            ])
            .await,
            200
        );
        assert_eq!(status(&[autocommit(), insert(6), op("panic")]).await, 500);
        assert_eq!(status(&[queue(8), queue(8)]).await, 409);
        let steps = [queue(7), block("savepoint", [sql("select 1")]), op("close"), queue(7)];
        let response = app.post("/", json!({ "steps": steps })).await.unwrap();
        assert_eq!(
            response.statements,
            ["insert into t values ($1)", "select 1", "insert into t values ($1)"]
        );
        assert_eq!(ids(&app).await, [1, 3, 6, 7]);
        assert_eq!(outside(&app).await.number("select count(*) from t").await, really_committed);
    }
}

#[tokio::test]
async fn shared_tests_do_not_meet_and_leave_nothing() {
    let project = project("");
    let builder = harness(&project, "parallel");
    for _ in 0..2 {
        let (first, second) =
            tokio::try_join!(builder.clone().shared(), builder.clone().shared()).unwrap();
        for app in [&first, &second] {
            assert_eq!(app.post("/", json!({ "steps": [insert(1)] })).await.unwrap().status, 200);
        }
    }
}

#[tokio::test]
async fn shared_mode_refuses_a_new_context() {
    let project = project("");
    let app = harness(&project, "contexts").shared().await.unwrap();
    let response =
        app.post("/", json!({ "steps": [block("new-context", [insert(2)])] })).await.unwrap();
    assert_error(&response.json::<Value>().unwrap()["results"][0], "invalid", "shared-test-mode");
}

#[tokio::test]
async fn a_separate_tests_database_is_dropped_with_it() {
    let project = project("");
    let builder = harness(&project, "dropped");
    let app = builder.separate().await.unwrap();
    let name = outside(&app).await.name;
    drop(app);
    let admin = Db::connect(&shared_postgres().url("postgres")).await;
    assert_eq!(
        admin.number(&format!("select count(*) from pg_database where datname = '{name}'")).await,
        0
    );
}

#[tokio::test]
async fn each_database_has_its_own_migrations_and_can_be_queried() {
    let project = project(
        "[database.main]\nmaster = '${UNSET}'\n[database.stock]\nmaster = '${UNSET}'\n\
         [component.script]\ndatabases = ['main', 'stock']\ntwo_phase = true",
    );
    project.write("migrations/1_t.sql", "create table t (id int)");
    project.write("migrations.stock/1_t.sql", "create table t (id int); insert into t values (7)");
    let builder = TestApp::builder(project.path())
        .wasm(guest("tests/guests/script"))
        .database_url(&shared_postgres().url("postgres"));
    for app in [builder.clone().shared().await.unwrap(), builder.separate().await.unwrap()] {
        let steps = [insert(1), with(insert(2), "db", "stock")];
        assert_eq!(app.post("/", json!({ "steps": steps })).await.unwrap().status, 200);
        let sum = app.query_in("stock", "select sum(id) from t", &[]).await.unwrap();
        assert_eq!((ids(&app).await, sum[0].get::<_, i64>(0)), (vec![1], 9));
        let refusal = app.query_in("other", "select", &[]).await.unwrap_err();
        assert_eq!(refusal.to_string(), "the component is granted no database other");
    }
}
