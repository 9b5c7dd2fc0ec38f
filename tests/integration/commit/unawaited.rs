//! A commit that can have no effect is not awaited, and the next request's batch may follow it.

use std::time::Duration;

use futures_util::future::join_all;
use txhost::postgres::Postgres;

use crate::support::*;

const UNCONFIRMED: &str = "only read was not confirmed";
const RING: &str = "create view ring as select pg_notify('bell', '')::text";
const ONE_CONNECTION: &str = "pool_size = 1\nacquire_timeout = '60s'";

fn read() -> Value {
    sql("select count(*) from t")
}

async fn on_one_connection(component: &str) -> App {
    Setup { database: ONE_CONNECTION, component, relay: Some(Duration::ZERO), ..Setup::default() }
        .start()
        .await
}

/// Runs `second` as soon as `first` has the pool's one connection, so that it waits for that.
async fn in_turn(host: &Host, db: &Db, first: &[Value], second: &[Value]) -> (Reply, Reply) {
    db.settled().await;
    let first = [first, &[sleep(500)]].concat();
    let mut first = Box::pin(host.run(first));
    let is_open = async || db.backends("state = 'idle in transaction'").await > 0;
    tokio::select! {
        reply = &mut first => (reply, host.run(second).await),
        () = eventually("the first has read", is_open) => tokio::join!(first, host.run(second)),
    }
}

#[tokio::test]
async fn only_a_commit_that_can_have_no_effect_saves_its_round_trip() {
    let app = App::counting_round_trips().await;
    app.db
        .run(
            "create table seen (id int); insert into seen values (0);
             create function put() returns int language sql as
                 'insert into seen values (1) returning id';
             create view writing as select put(); create view locking as table seen for update",
        )
        .await;
    let level = |level| configure(json!({ "isolation": level }));
    let zone = configure(json!({ "settings": { "TimeZone": "Asia/Tokyo" } }));
    for (steps, round_trips) in [
        (vec![read(), read()], 2),
        (vec![level("repeatable read"), read()], 1),
        (vec![replica(read())], 1),
        (vec![level("serializable"), read()], 2),
        (vec![zone, read()], 2),
        (vec![sql("table writing")], 2),
        (vec![read(), sql("table writing"), read()], 4),
        (vec![sql("table locking")], 2),
        (vec![sql("select pg_notify('a', 'b')")], 2),
    ] {
        assert_eq!(app.round_trips(&steps).await, round_trips, "{steps:?}");
    }
    assert_eq!(app.db.number("select sum(id) from seen").await, 4);
}

#[tokio::test]
async fn a_databases_default_can_make_a_reader_serializable() {
    let app = App::counting_round_trips().await;
    let name = &app.db.name;
    app.db
        .run(&format!("alter database {name} set default_transaction_isolation = serializable"))
        .await;
    app.run([read(), op("invalidate")]).await.ok();
    assert_eq!(app.round_trips(&[read()]).await, 2);
    assert_eq!(app.round_trips(&[replica(read())]).await, 2);
}

#[tokio::test]
async fn a_write_behind_a_view_a_policy_or_a_foreign_table_can_still_fail_the_request() {
    let app = App::migrated("").await;
    let (name, port) = (&app.db.name, shared_postgres().port());
    app.db.run(DEFERRED).await;
    app.db
        .run(&format!(
            "create function twice() returns int language sql as
                 'insert into public.d values (1), (1) returning id';
             create view sly as select twice();
             create table guarded as select 1 as id; alter table guarded enable row level security;
             create policy audit on guarded using (twice() = 1);
             create extension postgres_fdw;
             create server here foreign data wrapper postgres_fdw
                 options (host '127.0.0.1', port '{port}', dbname '{name}');
             create user mapping for public server here
                 options (user 'app_{name}', password 'hunter2', password_required 'false');
             create foreign table far (twice int) server here options (table_name 'sly')"
        ))
        .await;
    for table in ["sly", "guarded", "far"] {
        let steps = [read(), sql(&format!("table {table}"))];
        app.run(steps).await.assert_problem(409, "commit-rejected");
    }
    assert_eq!(app.db.number("select count(*) from d").await, 0);
}

#[tokio::test]
async fn a_readers_locks_go_though_no_request_follows_it() {
    let app = App::start().await;
    app.db.run("select pg_advisory_lock(1)").await;
    let lock_table = async || {
        app.run([read()]).await.ok();
        app.db.run("begin; set local lock_timeout = '20s'; lock t; end").await;
    };
    lock_table().await;
    // Another request keeps the pool in use, so the reader's connection is parked at first.
    let others = async {
        app.db.reached("pg_advisory_xact_lock").await;
        lock_table().await;
        app.db.run("select pg_advisory_unlock(1)").await;
    };
    tokio::join!(app.run([sql("select pg_advisory_xact_lock(1)")]), others).0.ok();
    app.db.settled().await;
}

#[tokio::test]
async fn a_waiting_request_shares_a_write_with_the_commit_before_it() {
    let relay = Some(Duration::from_millis(20));
    let app = Setup { database: ONE_CONNECTION, relay, ..Setup::default() }.start().await;
    app.run([read()]).await.ok();
    app.db.settled().await;
    app.relay().take_round_trips();
    app.relay().take_lone_commits();
    join_all([(); 30].map(|()| app.run([read()]))).await.iter().for_each(|reply| _ = reply.ok());
    app.db.settled().await;
    assert_eq!(app.relay().take_round_trips(), 30);
    assert!((1..30).contains(&app.relay().take_lone_commits()));
}

#[tokio::test]
async fn the_next_request_sees_nothing_of_the_reader_before_it() {
    let app = on_one_connection("schemas = ['tenant_*']").await;
    create_tenants(&app.db).await;
    let look = sql("select concat_ws(' ', kind, current_setting('app.user', true), \
         current_setting('transaction_isolation'), current_setting('transaction_read_only'), \
         current_setting('statement_timeout')) from notes");
    for (schema, label) in [("tenant_a", "a"), ("tenant_b", "b")] {
        let reader = configure(json!({
            "schema": "tenant_a", "settings": { "app.user": "ann" }, "read_only": true,
            "isolation": "repeatable read", "statement_timeout_ms": 60_000,
        }));
        let next = [configure(json!({ "schema": schema })), look.clone()];
        let (first, second) = in_turn(&app, &app.db, &[reader, look.clone()], &next).await;
        assert_eq!(first.ok()[1]["rows"][0][0], "a ann repeatable read on 1min");
        assert_eq!(second.cell(), format!("{label}  read committed off 0"));
    }
    // A statement that cannot run in a transaction block can follow the COMMIT too.
    let (_, vacuum) = in_turn(&app, &app.db, &[read()], &[autocommit(), sql("vacuum t")]).await;
    assert_eq!(vacuum.ok()[1].get("error"), None);
}

#[tokio::test]
async fn a_link_that_breaks_at_the_commit_fails_neither_request() {
    let app = on_one_connection("").await;
    for (id, cut) in [(1, Cut::Before), (2, Cut::After)] {
        app.run([read(), insert(0), op("rollback")]).await.ok();
        app.relay().cut(cut, "COMMIT");
        let (first, second) = in_turn(&app, &app.db, &[read()], &[insert(id)]).await;
        assert_eq!((first.status, second.status, app.relay().is_armed()), (200, 200, false));
    }
    assert_eq!(app.db.ids().await, [1, 2]);
    app.logged(UNCONFIRMED).await;
}

#[tokio::test]
async fn a_link_that_died_in_silence_during_a_reader_fails_no_later_request() {
    let app = on_one_connection("").await;
    let forgetting = async {
        let has_read = async || app.db.backends("query like '%after a read%'").await > 0;
        eventually("the reader has read", has_read).await;
        app.relay().forget_pooled();
    };
    tokio::join!(app.run([read(), sleep(3000)]), forgetting).0.ok();
    app.run([insert(1)]).await.ok();
    assert_eq!(app.db.ids().await, [1]);
}

/// A host on one connection, and a view `ring` that notifies. The commit of a read of that view
/// waits for another notifier, which waits for a standby that is away.
struct Stalled {
    host: Host,
    db: Db,
    _project: Project,
    _server: Postgres,
}

impl Stalled {
    async fn start(component: &str) -> Self {
        let server = Postgres::temporary().unwrap();
        let db = Db::on(&server).await;
        db.run(RING).await;
        db.run("create table rung (n int)").await;
        let setup = Setup { database: ONE_CONNECTION, component, ..Setup::default() };
        let project = project(&setup.config(&db.url));
        let host = project.serve().await;
        // Only the notifier asks for the standby.
        db.run("alter system set synchronous_commit = local").await;
        db.run("alter system set synchronous_standby_names = 'away'").await;
        db.run("select pg_reload_conf()").await;
        db.comes_to("show synchronous_standby_names", &["away"]).await;
        let url = db.url.clone();
        tokio::spawn(async move {
            // The server begins to wait for standbys a moment after the reload.
            let notifier = Db::connect(&url).await;
            let sql = "set synchronous_commit = on; insert into rung values (1); notify bell";
            while notifier.client.batch_execute(sql).await.is_ok() {}
        });
        db.comes_to("select count(*) from pg_stat_activity where wait_event = 'SyncRep'", &["1"])
            .await;
        Self { host, db, _project: project, _server: server }
    }

    async fn commit_is_waiting(&self) {
        let is_waiting = async || self.db.backends("wait_event = 'object'").await == 1;
        eventually("the unawaited COMMIT waits", is_waiting).await;
    }

    async fn signal(&self, function: &str, wait_event: &str) {
        let backend = format!("from pg_stat_activity where wait_event = '{wait_event}'");
        assert_eq!(self.db.run(&format!("select {function}(pid) {backend}")).await, ["t"]);
    }
}

#[tokio::test]
async fn a_commit_that_fails_is_logged_and_the_next_request_runs_once() {
    let stalled = Stalled::start("retries = 0").await;
    let Stalled { host, db, .. } = &stalled;
    let fail_commit = async || {
        stalled.commit_is_waiting().await;
        stalled.signal("pg_cancel_backend", "object").await;
    };
    let write = |id| [autocommit(), insert(id)];
    host.run(write(1)).await.ok();

    let (ring, next) = ([sql("table ring")], write(2));
    let ((first, second), ()) = tokio::join!(in_turn(host, db, &ring, &next), fail_commit());
    assert_eq!((first.status, second.ok()[1].get("error")), (200, None));

    // With nobody waiting, the COMMIT goes alone.
    host.run(ring).await.ok();
    fail_commit().await;
    assert_eq!(host.run(write(3)).await.ok()[1].get("error"), None);

    assert_eq!(db.ids().await, [1, 2, 3]);
    let refusals = async || host.log().matches("with SQLSTATE 57014").count() == 2;
    eventually("both refusals are logged", refusals).await;
}

#[tokio::test]
async fn the_next_requests_cancel_spares_the_commit_and_stops_its_own_statement() {
    let stalled = Stalled::start("timeout = '3s'").await;
    let Stalled { host, db, .. } = &stalled;
    let nap = |seconds| [bound("select 1 from pg_sleep($1)", json!([seconds]))];
    host.run(nap(0)).await.ok();
    let (first, second) = in_turn(host, db, &[sql("table ring")], &nap(600)).await;
    first.ok();
    second.assert_problem(504, "timeout");
    // By now the host would have sent each of its cancels, and ended the backend.
    tokio::time::sleep(Duration::from_secs(2)).await;
    stalled.commit_is_waiting().await;

    stalled.signal("pg_terminate_backend", "SyncRep").await;
    db.settled().await;
    assert!(!host.log().contains(UNCONFIRMED), "{}", host.log());
}

#[tokio::test]
async fn a_notification_behind_a_view_is_delivered_whatever_the_next_request_does() {
    let app = on_one_connection("").await;
    app.db.run(RING).await;
    let (listener, mut link) =
        tokio_postgres::connect(&app.db.url, tokio_postgres::NoTls).await.unwrap();
    let (rung, mut rings) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(async move {
        while let Some(Ok(message)) = std::future::poll_fn(|cx| link.poll_message(cx)).await {
            let _ = rung.send(message);
        }
    });
    listener.batch_execute("listen bell").await.unwrap();
    for next in [sql("select 1 / 0"), sql("selec"), op("panic")] {
        let (first, second) = in_turn(&app, &app.db, &[sql("table ring")], &[next]).await;
        assert_eq!((first.status, second.status), (200, 500));
        let ring = tokio::time::timeout(Duration::from_secs(30), rings.recv()).await.unwrap();
        assert!(matches!(ring, Some(tokio_postgres::AsyncMessage::Notification(_))));
    }
}

#[tokio::test]
async fn a_standby_says_that_a_commit_has_no_effect_too() {
    let cluster = Cluster::start(1).await;
    let project = cluster_project(&cluster.urls(), "");
    let host = project.serve().await;
    cluster.reads_settle_on(&host, &[1]).await;
    assert_eq!(host.run([count_on_replica()]).await.cell(), 0);
    let last = "select distinct query from pg_stat_activity where application_name = 'txhost'";
    cluster.on(1).await.comes_to(last, &["COMMIT /* unawaited */"]).await;
    assert!(!host.run([read()]).await.headers.contains_key("txhost-lsn"));
}
