//! PgBouncer in transaction mode, and `pooler = true`.

use std::time::Duration;

use futures_util::future::join_all;

use crate::support::*;

/// Two hosts with small pools, and a PgBouncer that hands out its servers in turn.
struct Pooled {
    hosts: [Host; 2],
    db: Db,
    _pgbouncer: PgBouncer,
    _project: Project,
}

impl Pooled {
    async fn start() -> Self {
        let db = Db::new().await;
        create_tenants(&db).await;
        let settings = "default_pool_size = 4\nserver_round_robin = 1";
        let pgbouncer = PgBouncer::before(&db, settings).await;
        let url = pgbouncer.url(&db.url);
        let setup = Setup {
            database: "pooler = true\npool_size = 2\nacquire_timeout = '30s'",
            component: "schemas = ['tenant_*']\nidempotency = true",
            ..Setup::default()
        };
        let mut project = project(&setup.config(&url));
        project.set_owner(&db.url);
        project.succeeds(&["migrate", "script"]).await;
        let hosts = [project.serve().await, project.serve().await];
        Self { hosts, db, _pgbouncer: pgbouncer, _project: project }
    }
}

#[tokio::test]
async fn tenants_streams_and_settings_stay_apart_under_load() {
    let Pooled { hosts, db, .. } = &Pooled::start().await;
    let requests = TENANTS.iter().cycle().zip(hosts.iter().cycle()).zip(0..30).map(
        |((name, host), id)| async move {
            let mut steps = tenant_steps(name);
            steps[0] = block(
                "join",
                [configure(json!({ "schema": format!("tenant_{name}") })), steps[0].clone()],
            );
            assert_only_own_rows(&host.run(steps).await, name);
            let steps = [
                stream("select generate_series(1, 10)", 3, [sql("select 1")]),
                sql("set work_mem = '77MB'"),
                queue(id),
            ];
            assert_eq!(host.run(steps).await.ok()[0]["count"], 10);
            host.run([queue(id)]).await.assert_problem(409, "commit-rejected");
            assert_eq!(host.run([autocommit(), sql("show work_mem")]).await.cell(), "4MB");
        },
    );
    join_all(requests).await;
    assert_eq!(db.ids().await, Vec::from_iter(0..30));
}

#[tokio::test]
async fn a_keyed_request_and_its_job_happen_once() {
    let Pooled { hosts, db, .. } = &Pooled::start().await;
    db.run("create table done (by text)").await;
    let steps = [
        sleep(200),
        sql("insert into done values ('request') returning random()"),
        enqueue([sql("insert into done values ('job')")]),
    ];
    let repeats = join_all(
        hosts.iter().map(async |host| host.with_header("idempotency-key", "k").run(&steps).await),
    )
    .await;
    assert_eq!(repeats[0].ok(), repeats[1].ok());
    queue_empties(db).await;
    assert_eq!(db.run("select by from done order by 1").await, ["job", "request"]);
}

#[tokio::test]
async fn a_client_that_leaves_has_its_query_cancelled() {
    let Pooled { hosts, db, .. } = &Pooled::start().await;
    let sleepers = "select count(*) from pg_stat_activity where datname = current_database() \
        and wait_event = 'PgSleep'";
    tokio::select! {
        reply = hosts[0].run([insert(-1), sql("select pg_sleep(600)")]) => panic!("{reply:?}"),
        () = eventually("the query runs", async || db.number(sleepers).await > 0) => {}
    }
    assert_eq!(db.ids().await, NONE);
}

#[tokio::test]
async fn behind_a_pooler_a_known_statement_takes_one_round_trip_and_leaves_nothing() {
    let db = Db::new().await;
    db.run(
        "create type mood as enum ('glad'); \
         create view sly as select set_config('app.secret', 'x', false)",
    )
    .await;
    let pooler = PgBouncer::before(&db, "default_pool_size = 1").await;
    let relay = Relay::start(pooler.port, Duration::from_millis(100)).await;
    let url = format!("postgres://any@127.0.0.1:{}/{}", relay.port, db.name);
    let project = project(
        &Setup { database: "pooler = true\npool_size = 1", ..Setup::default() }.config(&url),
    );
    let host = project.serve().await;
    let steps = [sql("select * from sly"), bound("select $1::mood[]", json!([["glad"]]))];
    host.run(&steps).await.ok();
    relay.take_round_trips();
    assert_eq!(host.run(&steps).await.cell(), json!(["glad"]));
    assert_eq!(
        relay.take_round_trips(),
        3,
        "one for each statement and one for COMMIT, and no login"
    );
    assert_eq!(host.run([sql("select current_setting('app.secret', true)")]).await.cell(), "");
}

#[tokio::test]
async fn check_names_an_undeclared_pooler() {
    let db = Db::new().await;
    let pgbouncer = PgBouncer::before(&db, "default_pool_size = 1").await;
    let url = pgbouncer.url(&db.url);
    let setup = Setup::default();
    assert!(project(&setup.config(&url)).succeeds(&["check"]).await.contains("pooler = true"));
}

#[tokio::test]
async fn a_busy_pooler_is_no_outage() {
    let db = Db::new().await;
    let pgbouncer = PgBouncer::before(&db, "default_pool_size = 1").await;
    let url = pgbouncer.url(&db.url);
    let setup = Setup { database: "probe_timeout = '1s'", component: ADMIN, ..Setup::default() };
    let project = project(&setup.config(&format!("{url}?pgbouncer=true&schema=public")));
    let host = project.serve().await;
    host.logged("is the master").await;
    let watching = async {
        host.logged("stays in use").await;
        host.admin().get("/readyz").await.status
    };
    let (reply, ready) = tokio::join!(host.run([insert(1), sleep(4000)]), watching);
    assert_eq!((reply.status, ready, db.ids().await), (200, 200, vec![1]));
    assert!(!host.log().contains("pooler = true"));
}
