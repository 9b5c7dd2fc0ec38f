//! What `deploy`, `migrate` and `rollback` find out about statements before they commit.

use crate::support::*;

const DEPLOY: [&str; 5] = ["deploy", "app", "script.wasm", "--migrations", "m"];

impl Site {
    /// Serves the script guest, runs `steps`, and waits until `count` statements are recorded.
    async fn having_run(&self, steps: impl serde::Serialize, count: usize) -> Host {
        self.deploy("script.wasm").await;
        let host = self.project.serve().await;
        host.run(steps).await.ok();
        self.db.comes_to("select count(*) from txhost.statements", &[&count.to_string()]).await;
        host
    }

    async fn report(&self, command: &[&str], flags: &[&str]) -> Value {
        let command = self.project.command(&[command, flags, &["--json"]].concat());
        let output = tokio::process::Command::from(command).output().await.unwrap();
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(output.status.success(), report["error"].is_null(), "{report}");
        report
    }

    async fn columns(&self) -> Vec<String> {
        self.db
            .run(
                "select attname from pg_attribute where attrelid = 'pets'::regclass \
                 and attnum > 0 and not attisdropped",
            )
            .await
    }
}

/// Each finding's kind and SQL.
fn found(report: &Value) -> Vec<String> {
    let findings = report["findings"].as_array().unwrap().iter();
    findings
        .map(|found| {
            format!("{} {}", found["kind"].as_str().unwrap(), found["sql"].as_str().unwrap())
        })
        .collect()
}

/// A site whose host has recorded each kind of call.
async fn site_with_each_kind_of_call() -> (Site, Host) {
    let site = Site::new("").await;
    site.project.write(
        "m/1_a.sql",
        "create type mood as enum ('glad'); \
         create table pets (name text, age int, tag int, mood mood)",
    );
    let steps = [
        bound("select name, mood from pets where name = $1", json!(["hunter2"])),
        with(bound("insert into pets (name) values ($1)", json!(["hunter2"])), "op", "queue"),
        stream("select upper(name) from pets", 5, NONE),
        copy("copy pets (name) from stdin", &["hunter2\n"]),
        sql("select age, mood from pets"),
        sql("select tag from pets"),
        sql("select id from t"),
        sql("alter role current_user password 'hunter2'"),
    ];
    let host = site.having_run(steps, 7).await;
    (site, host)
}

fn write_breaking_migration(site: &Site) {
    site.project.write(
        "m/2_b.sql",
        "alter table pets rename name to names;\n-- txhost: allow changing-column-type\n\
         alter table pets\n  alter age type int8, alter tag type text",
    );
}

#[tokio::test]
async fn statements_are_recorded_without_their_values_and_hidden_from_guests() {
    let (site, host) = site_with_each_kind_of_call().await;
    assert_eq!(
        site.db
            .number("select count(*) from txhost.statements s where s::text like '%hunter2%'")
            .await,
        0
    );
    assert_eq!(
        host.probe([sql("select sql from txhost.statements")]).await[0]["error"]["sqlstate"],
        "42501"
    );
}

#[tokio::test]
async fn each_kind_of_call_is_named_when_a_migration_breaks_it() {
    let (site, _host) = site_with_each_kind_of_call().await;
    write_breaking_migration(&site);
    let report = site.report(&DEPLOY, &["--strict"]).await;
    assert_eq!(
        found(&report),
        [
            "broken copy pets (name) from stdin",
            "broken insert into pets (name) values ($1)",
            "broken select name, mood from pets where name = $1",
            "broken select upper(name) from pets",
            "changed select tag from pets",
            "widened select age, mood from pets",
        ]
    );
    let third = &report["findings"][2];
    assert_eq!(
        (&report["outcome"], &third["code"], &third["position"]),
        (&json!("refused"), &json!("42703"), &json!(8))
    );
    site.project
        .fails(
            &["migrate", "app", "--migrations", "m", "--strict"],
            &["   | select upper(name) from pets\n   |              ^", "pets.names"],
        )
        .await;
    assert_eq!(site.report(&DEPLOY, &["--dry-run"]).await["applied"], json!(["2_b.sql"]));
    assert_eq!((&site.columns().await[0], site.version().await), (&"name".into(), json!(1)));
}

#[tokio::test]
async fn a_deploy_that_is_not_strict_warns_and_a_strict_rollback_to_it_is_refused() {
    let (site, _host) = site_with_each_kind_of_call().await;
    write_breaking_migration(&site);
    assert!(site.deploy("script.wasm").await.contains("its column tag changes from int4 to text"));
    assert_eq!(site.columns().await[0], "names");
    site.project.succeeds(&["deploy", "app", "stock.wasm", "--strict"]).await;
    site.project
        .fails(&["rollback", "app", "--strict"], &["of the new version is broken", "tag changes"])
        .await;
    assert_eq!(site.version().await, 3);
}

#[tokio::test]
async fn what_was_broken_or_is_temporary_raises_no_alarm_and_a_forged_row_never_runs() {
    let site = Site::new("").await;
    site.project
        .write("m/1_a.sql", "create table pets (name text); create type mood as enum ('glad')");
    let steps = [sql("table pets"), sql("create temp table scratch (n int)"), sql("table scratch")];
    let host = site.having_run(steps, 3).await;
    for (id, text) in
        ["insert into t values (1)", "select 1; commit; drop table t", "select \u{1b}[2J"]
            .into_iter()
            .enumerate()
    {
        host.run([bound(
            "insert into txhost.statements values ('app', 1, $1, $2)",
            json!([id.to_string(), text]),
        )])
        .await
        .ok();
    }
    site.db.run("drop table pets").await;
    site.project.write("m/2_b.sql", "alter type mood add value 'sad'");
    let report = site.report(&DEPLOY, &["--strict"]).await;
    assert_eq!((&report["outcome"], site.db.ids().await), (&json!("committed"), vec![]));
    assert!(
        found(&report).len() == 4 && found(&report).iter().all(|line| line.starts_with("skipped")),
        "{report}"
    );
}

#[tokio::test]
async fn strict_refuses_before_a_split_commits_and_a_dry_run_commits_nothing() {
    let site = Site::new("schemas = ['tenant_*']").await;
    site.db
        .run(
            "create schema tenant_a; create schema tenant_b; \
             grant usage on schema tenant_b to public",
        )
        .await;
    site.project.write("m/1_a.sql", "create table pets (name text)");
    site.project.write("m/2_b.sql", "-- txhost: each-tenant\ncreate table toys (name text)");
    let steps = [
        sql("select name from pets"),
        op("commit"),
        configure(json!({ "schema": "tenant_b" })),
        sql("select name from toys"),
    ];
    let _host = site.having_run(steps, 2).await;
    let names = "select count(*) from information_schema.columns \
        where table_name in ('pets', 'toys') and column_name = 'name'";
    let index = "-- txhost: no-transaction\ncreate index concurrently by_id on t (id)";
    for first in [
        "alter table pets drop name",
        "-- txhost: no-transaction\nbegin; alter table pets drop name; commit; vacuum pets",
        "-- txhost: no-transaction\ninsert into t values (1); alter table t add check (id = 1); \
         alter table pets drop name",
        "-- txhost: each-tenant\nalter table toys drop name",
        "-- txhost: each-tenant, no-transaction\nalter table toys drop name",
    ] {
        site.project.write("m/3_c.sql", first);
        site.project.write("m/4_d.sql", index);
        for (flag, outcome) in [("--strict", "refused"), ("--dry-run", "dry-run")] {
            let report = site.report(&DEPLOY, &[flag]).await;
            assert_eq!(
                (&report["outcome"], &report["findings"][0]["kind"]),
                (&json!(outcome), &json!("broken")),
                "{first}: {report}"
            );
            assert_eq!(site.db.number(names).await, 3, "{first} with {flag}");
        }
    }
    site.project.write("m/3_c.sql", "-- txhost: no-transaction\nalter table pets add age serial");
    assert_eq!(site.report(&DEPLOY, &["--strict"]).await["applied"], json!(["3_c.sql", "4_d.sql"]));
    assert_eq!(site.columns().await, ["name", "age"]);
}

#[tokio::test]
async fn listed_statements_are_named_with_their_lines_under_the_hosts_search_path() {
    let site = Site::new("record_statements = false").await;
    site.project.write("orders.wasm", std::fs::read(guest("examples/orders")).unwrap());
    site.db
        .run(&format!(
            "create schema shop; grant usage on schema shop to public; \
             alter role app_{} set search_path = shop",
            site.db.name
        ))
        .await;
    for file in repository().join("examples/orders/migrations").read_dir().unwrap().flatten() {
        let text = std::fs::read_to_string(file.path()).unwrap().replace("total", "totals");
        site.project.write(
            &format!("m/{}", file.file_name().display()),
            format!("set search_path = shop; {text}"),
        );
    }
    let deploy = ["deploy", "app", "orders.wasm", "--migrations", "m"];
    let report = site.report(&deploy, &["--strict"]).await;
    let [finding] = &report["findings"].as_array().unwrap()[..] else { panic!("{report}") };
    let source =
        std::fs::read_to_string(repository().join(finding["file"].as_str().unwrap())).unwrap();
    let line_of = |finding: &Value| {
        source.lines().nth(finding["line"].as_u64().unwrap() as usize - 1).unwrap()
    };
    assert!(line_of(finding).contains("insert into receipts"), "{report}");

    site.project.write("m/4_d.sql", "alter table shop.receipts rename totals to total");
    site.project.succeeds(&[&deploy[..], &["--strict"]].concat()).await;
    assert_eq!(site.project.serve().await.get("/stock").await.status, 200);
    site.project.write("m/5_e.sql", "alter table shop.order_lines drop quantity");
    let report = site.report(&["migrate", "app", "--migrations", "m"], &["--dry-run"]).await;
    assert_eq!(found(&report).len(), 2, "the export and the job: {report}");
    assert!(line_of(&report["findings"][1]).contains("sum(quantity"), "{report}");
    assert_eq!(site.db.number("select count(*) from txhost.statements").await, 0);
}

fn orders_migration(file: &str) -> String {
    std::fs::read_to_string(repository().join("examples/orders/migrations").join(file)).unwrap()
}

#[tokio::test]
async fn a_listed_statement_may_be_for_another_database() {
    let (other, site) = (Db::new().await, Site::new("").await);
    site.project.write("orders.wasm", std::fs::read(guest("examples/orders")).unwrap());
    let config = site.project.read("txhost.toml");
    let config = config.replace("['main']", "['main', 'other']");
    site.project
        .write("txhost.toml", format!("{config}[database.other]\nmaster = {:?}", other.url));
    let deploy = ["deploy", "app", "orders.wasm", "--strict"];
    site.project.fails(&deploy, &["\"stock\" does not exist"]).await;
    for file in ["0001_shop.sql", "0003_receipts.sql"] {
        other.run(&orders_migration(file)).await;
    }
    site.project.succeeds(&deploy).await;
}

#[tokio::test]
async fn lints_concern_only_new_files_and_tables_with_traffic() {
    let site = Site::new("").await;
    site.project.write("m/1_a.sql", "create table pets (name text)");
    site.project.write(
        "m/2_b.sql",
        "create index on pets (name);\ncreate index on public.t (id);\n\
         -- squawk-ignore require-concurrent-index-creation\n\
         create index on t (id);\nalter table t\n  add n int not null, add m int default 1;",
    );
    let report = site.report(&DEPLOY, &["--strict"]).await;
    let lints: Vec<_> = report["findings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|lint| json!([lint["code"], lint["line"]]))
        .collect();
    assert_eq!(
        json!(lints),
        json!([["require-concurrent-index-creation", 2], ["adding-required-field", 6]])
    );
    assert_eq!(site.report(&DEPLOY, &[]).await["findings"], json!([]));
}

/// A site whose host has recorded an insert into a table with a sequence, an enum and a float.
async fn site_with_pets() -> (Site, Host) {
    let site = Site::new("").await;
    site.project.write(
        "m/1_a.sql",
        "create type mood as enum ('glad'); create table pets (id serial, mood mood, kg real)",
    );
    let host =
        site.having_run([sql("insert into pets default values returning id, mood, kg")], 1).await;
    (site, host)
}

/// Writes the migrations 2 to 4. Any that `files` lacks does nothing.
fn write_next_three(site: &Site, files: &[&str]) {
    for (number, text) in (2..5).zip(files.iter().chain(&["select"; 3])) {
        site.project.write(&format!("m/{number}_b.sql"), text);
    }
}

#[tokio::test]
async fn a_trial_leaves_sequences_as_they_were() {
    let (site, _host) = site_with_pets().await;
    let write = |files: &[&str]| write_next_three(&site, files);
    let outcome = async |flags: &[&str]| site.report(&DEPLOY, flags).await["outcome"].clone();
    write(&["select pg_catalog.setval('pets_id_seq', 1, false)"]);
    assert_eq!(outcome(&["--dry-run"]).await, "dry-run");
    assert_eq!(site.db.number("select nextval('pets_id_seq')").await, 2);
}

#[tokio::test]
async fn a_trial_is_as_strict_as_the_deploy() {
    let (site, _host) = site_with_pets().await;
    let write = |files: &[&str]| write_next_three(&site, files);
    let outcome = async |flags: &[&str]| site.report(&DEPLOY, flags).await["outcome"].clone();
    write(&[
        "alter table pets rename kg to g",
        "-- txhost: no-transaction\nvacuum t",
        "alter table pets rename g to kg",
    ]);
    assert_eq!(outcome(&["--strict", "--dry-run"]).await, "refused");
    write(&["-- txhost: no-transaction\ndo $$ begin commit; alter table pets drop kg; end $$"]);
    site.project
        .fails(&[&DEPLOY[..], &["--strict"]].concat(), &["2_b.sql, line 2 cannot be tried"])
        .await;

    write(&[
        "alter type mood rename to feeling; alter table pets alter kg type float8",
        "-- txhost: no-transaction\ncreate unique index concurrently u on pets (id); \
         alter table pets add unique using index u",
    ]);
    assert_eq!(outcome(&["--strict", "--dry-run"]).await, "dry-run");
    assert_eq!(outcome(&["--strict"]).await, "committed");
}

#[tokio::test]
async fn a_new_tenant_and_a_temporary_table_hide_no_fault_from_an_owner_with_two_connections() {
    let mut site = Site::new("schemas = ['tenant_*']").await;
    let (name, address) = (&site.db.name, site.db.url.split_once('@').unwrap().1);
    let setup = format!(
        "create role own_{name} login password 'x' connection limit 2;
         alter database {name} owner to own_{name};
         create schema tenant_b authorization own_{name};
         create function f() returns void language sql as 'create temp table total ()'"
    );
    site.db.run(&setup).await;
    site.project.set_owner(&format!("postgres://own_{name}:x@{address}"));
    site.project.write("orders.wasm", std::fs::read(guest("examples/orders")).unwrap());
    let tables = orders_migration("0001_shop.sql") + &orders_migration("0003_receipts.sql");
    site.project.write("m/1_a.sql", format!("-- txhost: each-tenant\n{tables}"));
    let deploy = ["deploy", "app", "orders.wasm", "--migrations", "m", "--strict"];
    site.project.succeeds(&deploy).await;
    site.db.run(&format!("create schema tenant_a authorization own_{name}")).await;
    site.project.write("m/2_b.sql", "-- txhost: each-tenant\nalter table receipts drop total");
    site.project.fails(&deploy, &["is broken", "tenant_b"]).await;
}
