//! However migrations are batched or connected, they give what psql gives one file at a time.

use std::process::Command;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use txhost::postgres::Postgres;

use crate::support::*;

const START: &str = "create schema side; create type stage as enum ('new');
    create table orders (id serial primary key, s stage);
    create table lines (id int references orders initially deferred);
    create table log (id serial, what text);
    create function note() returns trigger language plpgsql as
        $$ begin insert into public.log (what) values ('late'); return null; end $$;
    create constraint trigger late after insert on orders initially deferred
        for each row execute function note()";

/// Each story is a few files. The order of files matters only within a story.
const STORIES: [&[&str]; 8] = [
    &[
        "alter type stage add value 'paid'",
        "insert into log (what) values ('x'); insert into orders (s) values ('paid')",
    ],
    &[
        "alter type stage add value 'sent'; create function last() returns stage language plpgsql \
         as $$ begin return 'sent'; end $$",
        "create table shipped as select last()",
    ],
    &["set search_path = side; create table a ()", "create table a (b int)"],
    &[
        "set local datestyle = 'iso, dmy'; set timezone = 'Asia/Tokyo'",
        "create table days as select '1/2/2024'::date, '2024-01-01'::timestamptz",
    ],
    &["insert into orders default values", "alter table orders add note text"],
    &[
        "set constraints all immediate",
        "insert into lines values (-1); insert into orders (id) values (-1)",
    ],
    &[
        "create temp table b (); prepare p as select 1",
        "create table b (c int); insert into b values (1); prepare p as select 2",
    ],
    &[
        "do $$ begin null; end $$; alter database NAME set app.mode = 'on'",
        "create table modes as select current_setting('app.mode', true)",
    ],
];

fn run(program: &str, arguments: &[&str]) -> String {
    let output = Command::new(shared_postgres().program(program)).args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn dump(db: &Db) -> Vec<String> {
    let text = run("pg_dump", &["--no-privileges", "--exclude-schema=txhost", &db.url]);
    text.lines().filter(|line| !line.contains("restrict ")).map(str::to_owned).collect()
}

#[tokio::test]
async fn a_folder_gives_what_psql_gives_one_file_at_a_time() {
    for seed in 0..4 {
        let (site, judge) = (Site::new("").await, Db::new().await);
        let mut turns: Vec<_> = (0..STORIES.len()).flat_map(|story| [story; 2]).collect();
        turns.shuffle(&mut StdRng::seed_from_u64(seed));
        if seed == 0 {
            turns.sort();
        }
        let mut stories = STORIES.map(|story| story.iter());
        let files =
            [&START].into_iter().chain(turns.iter().filter_map(|story| stories[*story].next()));
        for (number, text) in files.enumerate() {
            site.project.write(&format!("m/{number}_a.sql"), text.replace("NAME", &site.db.name));
            run(
                "psql",
                &["-X1", "-vON_ERROR_STOP=1", "-c", &text.replace("NAME", &judge.name), &judge.url],
            );
        }
        assert!(site.deploy("stock.wasm").await.contains("the deploy was split"));
        assert_eq!(dump(&site.db), dump(&judge), "seed {seed}");
    }
}

#[tokio::test]
async fn a_split_deploy_that_fails_says_what_stays_and_switches_no_code() {
    let site = Site::new("").await;
    site.deploy("stock.wasm").await;
    site.project
        .write("m/1_a.sql", "create type stage as enum (); alter type stage add value 'paid'");
    site.project.write("m/2_b.sql", "select 'paid'::stage, 1 / 0");
    site.project
        .fails(
            &["deploy", "app", "stock.wasm", "--migrations", "m"],
            &["first 1 of the new migrations were committed", "2_b.sql"],
        )
        .await;
    assert_eq!(site.version().await, 1);
}

#[tokio::test]
async fn a_tenant_that_a_file_makes_gets_every_tenant_file() {
    let site = Site::new("schemas = ['tenant_*']").await;
    site.db.run("create schema tenant_a").await;
    for (name, text) in [
        (
            "1_a",
            "-- txhost: each-tenant\ncreate table a (); create type e as enum (); \
             alter type e add value 'user'",
        ),
        ("2_b", "create schema tenant_b; create table users ()"),
        ("3_c", "-- txhost: each-tenant\ncreate table c ()"),
    ] {
        site.project.write(&format!("m/{name}.sql"), text);
    }
    assert!(!site.project.succeeds(MIGRATE).await.contains("split"));
    assert_eq!(
        site.db
            .run("select tablename from pg_tables where schemaname = 'tenant_b' order by 1")
            .await,
        ["a", "c"]
    );
}

#[tokio::test]
async fn a_files_own_commit_ends_its_local_settings() {
    let site = Site::new("schemas = ['tenant_*']").await;
    site.db.run("create schema tenant_a").await;
    site.project.write("m/2_b.sql", "create table users ()");
    site.project.succeeds(MIGRATE).await;
    site.project.write(
        "m/4_d.sql",
        "begin; set local search_path = tenant_a; create table x (); commit; create table y ()",
    );
    site.project.succeeds(MIGRATE).await;
    assert_eq!(site.tables().await, ["t", "users", "y"]);
}

#[tokio::test]
async fn more_tenants_than_one_transaction_can_lock_migrate_and_a_remade_one_again() {
    let mut server = Postgres::temporary().unwrap();
    server
        .configure("max_connections = 20\nmax_locks_per_transaction = 10")
        .and_then(|()| server.stop())
        .and_then(|()| server.start())
        .unwrap();
    let db = Db::on(&server).await;
    db.run(
        "do $$ begin for n in 1..60 loop execute 'create schema tenant_' || n; end loop; end $$",
    )
    .await;
    let mut project =
        project(&Setup { component: "schemas = ['tenant_*']", ..Setup::default() }.config(&db.url));
    project.set_owner(&db.url);
    let tables: String = (0..4)
        .map(|n| format!("create table part{n} (id serial primary key, name text unique);"))
        .collect();
    project.write("migrations/1_a.sql", format!("-- txhost: each-tenant\n{tables}"));
    assert!(project.succeeds(&["migrate", "script"]).await.contains(" of 60"));

    // tenant_1 is made anew. tenant_2 only gets another id, as after a restore.
    db.run(
        "drop schema tenant_1 cascade; create schema tenant_1; \
         update txhost.migrations set schema_id = 1 where tenant = 'tenant_2'",
    )
    .await;
    assert_eq!(project.succeeds(&["migrate", "script"]).await.matches("applied").count(), 1);
    assert_eq!(db.number("select count(*) from pg_tables where tablename like 'part_'").await, 240);
}

#[tokio::test]
async fn migrating_through_a_pooler_leaves_nothing_there_and_finds_the_role_behind_a_login() {
    let db = Db::new().await;
    let pools = [("own".into(), db.url.clone()), ("app".into(), db.unprivileged_url().await)];
    let pgbouncer = PgBouncer::start(&pools, "default_pool_size = 3").await;
    let url = |pool| format!("postgres://someone.project@127.0.0.1:{}/{pool}", pgbouncer.port);
    let mut project = project(&format!(
        "[database.main]\nmaster = {:?}\npooler = true\n[component.app]\ndatabases = ['main']",
        url("app")
    ));
    project.set_owner(&url("own"));
    project.write("m/1_a.sql", "set work_mem = '77MB'; copy t from stdin;\n1\n\\.\n");
    project.write("m/2_b.sql", "-- txhost: no-transaction\ncreate index concurrently on t (id)");
    project.succeeds(MIGRATE).await;
    assert_eq!(
        db.run(&format!("select has_schema_privilege('app_{}', 'txhost', 'usage')", db.name)).await,
        ["t"]
    );
    db.comes_to(
        "select count(*) from pg_locks l join pg_database d on d.oid = l.database \
         where locktype = 'advisory' and datname = current_database()",
        &["0"],
    )
    .await;
    let mut clients = Vec::new();
    for _ in 0..3 {
        let client = Db::connect(&url("own")).await;
        assert_eq!(client.run("begin; show lock_timeout; show work_mem").await, ["0", "4MB"]);
        clients.push(client);
    }
    assert_eq!(db.number("select id from t").await, 1);
}

#[tokio::test]
async fn a_tenants_file_runs_outside_the_transaction_through_either_kind_of_pooler() {
    for mode in ["session", "transaction"] {
        let mut site = Site::new("schemas = ['tenant_*']").await;
        site.db.run("create schema tenant_a; create schema tenant_b").await;
        let settings = format!("pool_mode = {mode}\ndefault_pool_size = 4");
        let pgbouncer = PgBouncer::start(&[("own".into(), site.db.url.clone())], &settings).await;
        let url = format!("postgres://someone@127.0.0.1:{}/own", pgbouncer.port);
        site.project.set_owner(&url);
        let file = "-- txhost: each-tenant, no-transaction\ncreate table t (n int); \
            create index concurrently by_n on t (n)";
        site.project.write("m/1_a.sql", file);
        site.project.succeeds(MIGRATE).await;
        let indexed = site
            .db
            .run("select schemaname from pg_indexes where indexname = 'by_n' order by 1")
            .await;
        assert_eq!(indexed, ["tenant_a", "tenant_b"], "{mode}");
        let mut clients = Vec::new();
        for _ in 0..4 {
            let client = Db::connect(&url).await;
            assert_eq!(client.run("begin; select current_schema").await, ["public"], "{mode}");
            clients.push(client);
        }
    }
}
