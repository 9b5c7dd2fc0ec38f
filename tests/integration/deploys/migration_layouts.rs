//! The folders that other migration tools keep.

use std::process::Command;

use crate::support::*;

const UP: &str = "create table pets (n int);\n";

const DOWN: &str = "drop table pets;\n";

const INDEX: &str = "create index concurrently by_n on pets (n);\n";

fn write(site: &Site, files: &[(&str, &str)]) {
    for (name, text) in files {
        site.project.write(
            &format!("m/{name}"),
            text.replace("UP;", UP).replace("DOWN;", DOWN).replace("INDEX;", INDEX),
        );
    }
}

#[tokio::test]
async fn each_tools_folder_applies_as_it_is_and_no_down_part_runs() {
    let layouts: [&[(&str, &str)]; 11] = [
        // Alembic's script, with an autocommit block.
        &[("1_a.sql", "BEGIN;\nUP;COMMIT;\nINDEX;BEGIN;\nselect 1;\nCOMMIT;")],
        &[
            ("1_a.sql", "BEGIN;\nUP;create type e as enum ('a');\nCOMMIT;"),
            (
                "2_b.sql",
                "BEGIN;\nCOMMIT;\nalter type e add value 'b';\nBEGIN;\nselect 'b'::e;\n\
                 create index by_n on pets (n);\nCOMMIT;",
            ),
        ],
        &[
            ("1_a.sql", "-- Up Migration\nUP;-- Down Migration\nDOWN;"),
            ("2_b.sql", "create index by_n on pets (n);\n-- //@UNDO\nDOWN;"),
        ],
        &[
            ("1_a.up.sql", "UP;"),
            ("1_a.down.sql", "DOWN;"),
            ("2_b.up.sql", "INDEX;"),
            ("2_b.down.sql", "DOWN;"),
        ],
        &[("1_a.sql", "BEGIN;\nUP;COMMIT;"), ("2_b.sql", "-- no-transaction\nINDEX;")],
        &[
            ("1_a.sql", "-- migrate:up\nUP;-- migrate:down\nDOWN;"),
            ("2_b.sql", "-- migrate:up transaction:false\nINDEX;-- migrate:down\nDOWN;"),
        ],
        &[
            (
                "1_a.sql",
                "-- +goose Up\n-- +goose StatementBegin\nUP;-- +goose StatementEnd\n\
                 --+goose down\nDOWN;",
            ),
            ("2_b.sql", "-- +goose NO TRANSACTION\n-- +goose Up\nINDEX;-- +goose Down\nDOWN;"),
        ],
        &[
            ("V1.2__a.sql", "UP;"),
            ("later/V1_10__b.sql", "INDEX;"),
            ("U1.2__a.sql", "DOWN;"),
            ("R__c.sql", "comment on index by_n is ''"),
        ],
        &[
            ("0_init/migration.sql", "UP;"),
            ("20240101120000_b/migration.sql", "INDEX;"),
            ("migration_lock.toml", ""),
        ],
        &[
            ("2024-01-09-120000-0000_a/up.sql", "UP;"),
            ("2024-01-09-120000-0000_a/down.sql", "DOWN;"),
            ("2024-01-10-110000_b/up.sql", "INDEX; vacuum pets"),
            ("2024-01-10-110000_b/metadata.toml", "run_in_transaction = false"),
        ],
        &[
            ("0000_a.sql", "UP;--> statement-breakpoint\ncreate index by_n on pets (n)"),
            ("meta/_journal.json", "{}"),
            ("old/V7__x.sql", "DOWN;"),
        ],
    ];
    for files in layouts {
        let site = Site::new("").await;
        write(&site, files);
        site.project.succeeds(MIGRATE).await;
        assert_eq!(
            site.db.run("select indexname from pg_indexes where tablename = 'pets'").await,
            ["by_n"],
            "{files:?}"
        );
        assert!(!site.project.succeeds(MIGRATE).await.contains("applied"), "{files:?}");
    }
}

#[tokio::test]
async fn a_dump_applies_with_its_rows_and_leaves_no_setting_for_the_next_file() {
    let (source, site) = (Db::new().await, Site::new("").await);
    source
        .run(
            r"create table pets (name text); insert into pets values (e'a;\n
                 ''b'), ('\.'), (null), ('-- migrate:down')",
        )
        .await;
    let dump = Command::new(shared_postgres().program("pg_dump"))
        .args(["-t", "pets", &source.url])
        .output()
        .unwrap();
    site.project.write("m/1_dump.sql", [b"\\restrict a'b\n", &dump.stdout[..]].concat());
    site.project.write("m/2_more.sql", "create table toys ()");
    site.project.succeeds(MIGRATE).await;
    assert_eq!(site.db.run("table pets").await, source.run("table pets").await);
    assert_eq!(site.tables().await, ["pets", "t", "toys"]);
}

#[tokio::test]
async fn a_script_that_only_psql_could_run_or_that_is_cut_short_is_refused() {
    let site = Site::new("").await;
    site.db.run("create table pets (name text)").await;
    for (text, cause) in [
        ("select 1;\n\\connect other", "line 2: \\connect"),
        ("copy pets from stdin;\ncut short", "needs its rows"),
        ("begin; select 1", "has no COMMIT"),
    ] {
        site.project.write("m/3_bad.sql", text);
        site.project.fails(MIGRATE, &["3_bad.sql", cause]).await;
    }
}

const VERSIONED_AND_REPEATABLE: &[(&str, &str)] = &[
    ("V1__a.sql", "UP;"),
    ("V2__b.sql", "insert into t values (2)"),
    ("R__c.sql", "insert into pets values (1)"),
];

#[tokio::test]
async fn a_baseline_runs_nothing() {
    let site = Site::new("").await;
    site.db.run(UP).await;
    write(&site, VERSIONED_AND_REPEATABLE);
    site.project.fails(&[MIGRATE, &["--baseline=7"]].concat(), &["number 7"]).await;
    assert!(
        site.project
            .succeeds(&[MIGRATE, &["--baseline=1"]].concat())
            .await
            .contains("recorded V1__a.sql")
    );
    assert_eq!(site.db.ids().await, NONE);
    site.project.fails(&[MIGRATE, &["--baseline"]].concat(), &["already recorded"]).await;
    site.project.succeeds(MIGRATE).await;
}

#[tokio::test]
async fn a_repeatable_file_runs_again_when_it_changes() {
    let site = Site::new("").await;
    write(&site, VERSIONED_AND_REPEATABLE);
    site.project.succeeds(MIGRATE).await;
    write(
        &site,
        &[
            ("V3__d.sql", "insert into t values (3)"),
            ("R__c.sql", "insert into pets select max(id) from t"),
        ],
    );
    site.project.succeeds(MIGRATE).await;
    assert_eq!(site.db.run("table pets").await, ["1", "3"]);
}

#[tokio::test]
async fn an_applied_file_that_is_missing_is_named() {
    let site = Site::new("").await;
    write(&site, VERSIONED_AND_REPEATABLE);
    site.project.succeeds(MIGRATE).await;
    std::fs::remove_file(site.project.path().join("m/V1__a.sql")).unwrap();
    assert!(site.project.succeeds(MIGRATE).await.contains("V1__a.sql was applied, but is missing"));
}
