//! `txhost dev`.

use nix::sys::signal::Signal;

use crate::support::*;

#[tokio::test]
async fn a_new_project_is_rebuilt_on_change_and_outlives_errors_and_a_kill() {
    let mut project = project("");
    // The repository's target folder has the dependencies built already.
    project
        .env
        .push(("CARGO_TARGET_DIR".into(), repository().join("target").display().to_string()));
    project.succeeds(&["new", "my-notes"]).await;
    project.write("my-notes/Cargo.lock", std::fs::read(repository().join("Cargo.lock")).unwrap());
    project.write(
        "my-notes/txhost.toml",
        "[database.main]\nmaster = '${UNSET}'\n[database.stock]\nmaster = '${UNSET}'\n\
         [component.my-notes]\ndatabases = ['main', 'stock']",
    );
    project.write("my-notes/migrations.stock/1_shelves.sql", "create table shelves as select 7");
    project.write("my-notes/migrations.stok/1_lost.sql", "select");
    let arguments = ["dev", "my-notes", "--listen", "127.0.0.1:0", "--allow-host", "shop.test"];
    let mut host = Host::start(project.command(&arguments)).await;
    let add =
        async |host: &Host, text| host.send("POST", "/notes", json!({ "text": text })).await.status;
    assert_eq!([add(&host, "a").await, add(&host, "a").await], [201, 409]);
    let psql = "psql -c my-notes/txhost.toml --database stock -- -XAtc".split(' ');
    assert_eq!(project.succeeds(&psql.chain(["table shelves"]).collect::<Vec<_>>()).await, "7\n");
    assert!(host.log().contains("migrations.stok is not applied"));
    assert!(!host.log().contains("sslmode"), "{}", host.log());

    for (name, status) in [
        ("a.localhost:1", 200),
        ("www.shop.test", 200),
        ("localhost.example", 403),
        ("myshop.test", 403),
    ] {
        assert_eq!(host.with_header("host", name).get("/notes").await.status, status, "{name}");
    }

    let source = project.read("my-notes/src/lib.rs");
    project.write("my-notes/src/lib.rs", source.replace("CREATED", "NO_SUCH_STATUS"));
    host.logged("still serving the last good build").await;
    assert!(host.log().contains("NO_SUCH_STATUS"));
    assert_eq!(add(&host, "b").await, 201);
    let page = render_inspector(&host.client_after("inspector on http://"), "").await;
    assert!(page.contains("NO_SUCH_STATUS") && page.contains("POST /notes"), "{page}");

    project.write("my-notes/migrations.stock/2_bad.sql", "alter tabel shelves");
    project.write("my-notes/migrations/0003_unwritten.sql", "");
    project.write("my-notes/migrations/0002_shout.sql", "update notes set text = upper(text)");
    let typo = source.replace("select id, text", "select id, txet");
    let typo =
        format!("{typo}\npub fn sizes() -> &'static str {{ sql!(\"select size from shelves\") }}");
    project.write("my-notes/src/lib.rs", typo);
    host.logged("2_bad.sql").await;
    assert_eq!(host.get("/notes").await.json[0]["text"], "a", "neither database has changed");
    project.write("my-notes/migrations.stock/2_bad.sql", "select");
    host.logged("serving the new build").await;
    assert!(host.log().contains(r#"in the database stock, column "size" does not exist"#));
    let line = 1 + source.lines().position(|line| line.contains("select id, text")).unwrap();
    let report = format!(
        "src/lib.rs:{line}\n   | select id, txet \
         from notes order by id\n   |            ^\n   = Perhaps you meant"
    );
    assert!(host.log().contains(&report), "{}", host.log());
    project.write("my-notes/src/lib.rs", source.replace("CREATED", "ACCEPTED"));
    eventually("the second build is served", async || {
        host.log().matches("serving the new build").count() == 2
    })
    .await;
    assert_eq!(add(&host, "c").await, 202);
    assert!(!host.log().contains("applied 0003"));
    project.fails(&arguments, &["another txhost"]).await;

    host.signal(Signal::SIGKILL);
    host.exit().await;
    let host = Host::start(project.command(&arguments)).await;
    let notes = host.get("/notes").await.json;
    assert_eq!([&notes[0]["text"], &notes[1]["text"], &notes[2]["text"]], ["A", "B", "c"]);
}

#[tokio::test]
async fn other_commands_find_the_development_database_while_it_runs() {
    let project = project(
        "[database.main]\nmaster = '${NO_SUCH_URL}'\n[component.script]\ndatabases = ['main']\n\
         retries = '${RETRIES}'",
    );
    project.write(".env", "# ours\nexport RETRIES=1\n");
    let mut host = dev_with_script_guest(&project).await;
    host.run([sql("create table t (id int)"), with(enqueue([(); 0]), "delay_ms", 3_600_000)])
        .await
        .ok();
    assert!(project.succeeds(&["status"]).await.contains("healthy"));
    assert!(project.succeeds(&["jobs", "list", "script"]).await.contains("script"));
    project
        .succeeds(&["run", "script", "script", &json!({ "steps": [insert(7)] }).to_string()])
        .await;
    assert_eq!(project.succeeds(&["psql", "--", "-XAtc", "table t"]).await, "7\n");

    host.signal(Signal::SIGKILL);
    host.exit().await;
    project.fails(&["psql"], &["no `txhost dev` is running"]).await;
    project.fails(&["status"], &["NO_SUCH_URL"]).await;
}

#[tokio::test]
async fn dev_logs_a_failed_statement_with_its_parameters() {
    let project = project("[database.main]\n[component.script]\ndatabases = ['main']");
    let host = dev_with_script_guest(&project).await;
    host.probe([bound("select 1 / $1::int", json!([0]))]).await;
    host.logged(r#"said="division by zero" sql="select 1 / $1::int" params="0""#).await;
}
