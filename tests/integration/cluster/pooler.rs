//! `pooler = true`, behind PgBouncer in transaction mode.

use futures_util::future::join_all;

use crate::sessions::tenants::{TENANTS, assert_only_own_rows, create_tenants, tenant_steps};
use crate::support::app::*;

#[tokio::test]
async fn tenants_streams_cancels_keys_and_jobs_work_behind_pgbouncer() {
    let db = Db::new().await;
    create_tenants(&db).await;
    let settings = "default_pool_size = 4\nserver_round_robin = 1";
    let pgbouncer = PgBouncer::start(&[(db.name.clone(), db.url.clone())], settings).await;
    let (server_port, port) = (shared_postgres().port(), pgbouncer.port);

    let url = db.url.replace(&format!(":{server_port}/"), &format!(":{port}/"));
    let setup = Setup {
        database: "pooler = true\npool_size = 2\nacquire_timeout = '30s'",
        component: "schemas = ['tenant_*']\nidempotency = true",
        ..Setup::default()
    };
    let mut project = project(&setup.config(&url));
    project.env.push(("TXHOST_OWNER_URL".into(), db.url.clone()));
    project.succeeds(&["migrate", "script"]).await;
    let hosts = [project.serve().await, project.serve().await];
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
            assert_eq!(
                host.run([configure(json!({ "autocommit": true })), sql("show work_mem")])
                    .await
                    .cell(),
                "4MB"
            );
        },
    );
    join_all(requests).await;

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
    db.comes_to("select count(*) from txhost.jobs", &["0"]).await;
    assert_eq!(db.run("select by from done order by 1").await, ["job", "request"]);

    tokio::select! {
        reply = hosts[0].run([insert(-1), sql("select pg_sleep(600)")]) => panic!("{reply:?}"),
        () = eventually("the query runs", async || db.number("select count(*) from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'").await > 0) => {}
    }
    assert_eq!(db.ids().await, Vec::from_iter(0..30));
}
