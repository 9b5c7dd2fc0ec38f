//! The tenants example.

use txhost::testing::TestApp;
use txhost::testing::http::Request;

use crate::support::*;

#[tokio::test]
async fn the_tenants_example_keeps_customers_apart() {
    let example =
        TestApp::builder(repository().join("examples/tenants")).wasm(guest("examples/tenants"));
    let app = example.database_url(&shared_postgres().url("postgres")).separate().await.unwrap();
    let send = async |method: &str, tenants: &[&str], body: &'static str| {
        let request = Request::builder()
            .method(method)
            .uri("/notes")
            .header("content-type", "application/json");
        app.send(
            tenants
                .iter()
                .fold(request, |request, name| request.header("x-tenant", *name))
                .body(body)
                .unwrap(),
        )
        .await
        .unwrap()
    };
    assert_eq!(send("POST", &["acme"], r#"{"text": "hi"}"#).await.status, 201);
    assert_eq!(send("GET", &["acme"], "").await.text(), r#"[{"id":1,"text":"hi"}]"#);
    assert_eq!(send("GET", &["globex"], "").await.text(), "[]");
    assert_eq!(send("GET", &["nobody"], "").await.status, 404);
    for tenants in [&[][..], &[""], &["acme", "globex"], &["acme, public"]] {
        assert_eq!(send("GET", tenants, "").await.status, 400);
    }
}
