//! Migration files, good and bad.

use txhost::postgres::Postgres;

use crate::support::*;

#[tokio::test]
async fn a_migration_is_the_same_however_it_was_saved() {
    let site = Site::new("").await;
    let text = "-- café\ncreate function f() returns text language plpgsql as $$\n\
                begin\n  return 'é;\n';\nend; $$;\n\
                create function g() returns int begin atomic select 1; select 2; end;\n";
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    site.project.write(
        "m/0001_f.sql",
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    assert!(site.project.succeeds(MIGRATE).await.contains("applied 0001_f.sql"));
    assert_eq!(site.db.run("select f() || g()").await, ["é;\n2"]);
    for saved in [text, &windows] {
        site.project.write("m/0001_f.sql", saved);
        assert!(!site.project.succeeds(MIGRATE).await.contains("applied"));
    }
    site.project.write("m/0001_f.sql", text.replace("select 2", "select 3"));
    site.project.fails(MIGRATE, &["0001_f.sql", "was changed"]).await;
}

#[tokio::test]
async fn a_bad_migration_is_named_with_its_line_and_changes_nothing() {
    let site = Site::new("").await;
    site.deploy("stock.wasm").await;
    site.project.write("m/0001_good.sql", "create table a ()");
    for (file, text, parts) in [
        (
            "0002_typo.sql",
            "create table b ();\n\ncreate table c (\n  id intt\n);",
            &["line 4", "intt"][..],
        ),
        (
            "0002_commit.sql",
            "create table b ();\n/* */ CoMMit;\nselect 1 / 0",
            &["line 2", "owns the transaction"],
        ),
        ("0002_hidden.sql", "do $$ begin commit; end $$", &["line 1", "transaction"]),
        (
            "0002_index.sql",
            "create index concurrently on t (id)",
            &["line 1", "txhost: no-transaction"],
        ),
        ("0001_twin.sql", "select 1", &["0001_good.sql", "same number"]),
        ("second.sql", "select 1", &["NNNN_name.sql"]),
    ] {
        site.project.write(&format!("m/{file}"), text);
        let deploy = ["deploy", "app", "stock.wasm", "--migrations", "m"];
        site.project.fails(&deploy, &[parts, &[file]].concat()).await;
        std::fs::remove_file(site.project.path().join("m").join(file)).unwrap();
        assert_eq!(site.tables().await, ["t"]);
        assert_eq!(site.db.run("select version from txhost.versions").await, ["1"]);
    }
}

#[tokio::test]
async fn a_migration_gives_up_on_a_lock() {
    let site = Site::new("").await;
    site.project.write("m/0001_wider.sql", "alter table t add note text");
    site.db.run("begin; select from t").await;
    site.project
        .fails(
            &[MIGRATE, &["--lock-timeout", "100ms"]].concat(),
            &["0001_wider.sql", "--lock-timeout"],
        )
        .await;
    site.db.run("commit").await;
    site.project.succeeds(MIGRATE).await;
}

#[tokio::test]
async fn a_migration_can_run_in_each_tenant_inside_or_outside_the_transaction() {
    let site = Site::new("schemas = ['tenant_*']").await;
    site.db.run("create schema tenant_a; create schema other").await;
    site.project.write("m/0002_notes.sql", "-- txhost: each-tenant\ncreate table notes (id int)");
    site.project.write(
        "m/0003_index.sql",
        "-- txhost: each-tenant, no-transaction\ncreate index concurrently by_id on notes (id)",
    );
    let indexed = "select schemaname from pg_indexes where indexname = 'by_id' order by 1";
    site.project.succeeds(MIGRATE).await;
    assert_eq!(site.db.run(indexed).await, ["tenant_a"]);
    site.db.run("create schema tenant_b").await;
    site.project.succeeds(MIGRATE).await;
    assert_eq!(site.db.run(indexed).await, ["tenant_a", "tenant_b"]);
}

#[tokio::test]
async fn a_role_named_txhost_still_finds_the_applications_tables() {
    let db = Db::new().await;
    db.run("create role txhost login superuser password 'hunter2'").await;
    let url = format!("postgres://txhost:hunter2@{}", db.url.split_once('@').unwrap().1);
    let mut project = project(
        &Setup { database: "pool_size = 1\nreset = 'always'", ..Setup::default() }.config(&url),
    );
    project.set_owner(&url);
    project.write("migrations/0001_jobs.sql", "create table jobs (title text)");
    project.succeeds(&["migrate", "script"]).await;
    let host = project.serve().await;
    for _ in 0..2 {
        host.run([sql("insert into jobs values ('baker')")]).await.ok();
    }
    assert_eq!(db.run("select title from public.jobs").await, ["baker"; 2]);
}

#[tokio::test]
async fn another_database_has_migrations_of_its_own() {
    let (main, stock) = (Db::new().await, Db::new().await);
    let mut project = project(&format!(
        "[database.main]\nmaster = {:?}\n[database.stock]\nmaster = {:?}\n\
         [component.app]\ndatabases = ['main', 'stock']",
        main.url, stock.url
    ));
    project.write("migrations/1_orders.sql", "create table orders ()");
    project.set_owner(&main.url);
    project.succeeds(&["migrate", "app", "--database", "main"]).await;
    let migrate = ["migrate", "app", "--database", "stock"];
    project.fails(&["migrate", "app", "--database", "other"], &["other is not one of"]).await;
    project.fails(&migrate, &["--migrations", "migrations.stock"]).await;
    project.write("migrations.stock/1_shelves.sql", "create table shelves ()");
    project.fails(&migrate, &["TXHOST_OWNER_URL names", &main.name, &stock.name]).await;

    let namesake = Postgres::temporary().unwrap();
    let admin = Db::connect(&namesake.url("postgres")).await;
    admin.run(&format!("create database {}", stock.name)).await;
    project.set_owner(&namesake.url(&stock.name));
    project.fails(&migrate, &["another server than the `master` of stock"]).await;

    project.set_owner(&stock.url);
    project.fails(&[&migrate[..], &["--strict"]].concat(), &["cannot check stock"]).await;
    assert!(project.succeeds(&migrate).await.contains("applied 1_shelves.sql"));
    assert!(!project.succeeds(&migrate).await.contains("applied"));
    project.fails(&["migrate", "app"], &["warning: TXHOST_OWNER_URL", "as 1_shelves.sql"]).await;
    let tables = "select tablename from pg_tables where tablename in ('orders', 'shelves')";
    assert_eq!([main.run(tables).await, stock.run(tables).await], [["orders"], ["shelves"]]);
}
