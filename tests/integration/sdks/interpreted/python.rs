//! What only the Python SDK does.

use crate::support::*;

#[tokio::test]
async fn the_standard_library_and_the_projects_files_are_there() {
    let app = Interpreted::checks(Language::Python).await;
    assert_eq!(
        app.check("standard-library", Value::Null, 200, &[]).await.json,
        json!([
            ["a", "b,c"],
            "2030-07-01T00:00:00+02:00",
            "d1",
            "fdbabe1c9d347200",
            [true, "Read-only file system", false]
        ])
    );
}

#[tokio::test]
async fn a_path_or_query_that_cannot_be_read_gets_400() {
    let app = Interpreted::checks(Language::Python).await;
    for path in ["/%ff", "/checks/request/a?q=%ff", "/checks/request/a?q=1&q=2"] {
        assert_eq!(app.host.with_header("x-name", "a").get(path).await.status, 400, "{path}");
    }
}

#[tokio::test]
async fn a_traceback_shows_its_file_and_its_source() {
    let app = Interpreted::checks(Language::Python).await;
    app.check("failure", json!("exception"), 500, &[]).await;
    app.host.logged(r#"File \"sdk_checks.py\", line"#).await;
    app.host.logged(r#"raise RuntimeError(\"a secret cause\")"#).await;
}
