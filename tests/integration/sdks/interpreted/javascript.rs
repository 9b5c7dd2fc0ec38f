//! What only the JavaScript SDK does.

use crate::support::*;

#[tokio::test]
async fn a_stack_shows_the_line_before_bundling() {
    let app = Interpreted::checks(Language::JavaScript).await;
    let source = std::fs::read_to_string(repository().join("tests/sdks/js/sdk-checks.js"));
    let line = 1 + source.unwrap().lines().position(|line| line.contains("a secret")).unwrap();
    app.check("failure", json!("exception"), 500, &[]).await;
    app.host.logged(&format!("at failure (sdk-checks.js:{line})")).await;
}
