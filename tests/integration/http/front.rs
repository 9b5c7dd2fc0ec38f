//! HTTPS, and the client's address behind proxies.

use nix::sys::signal::Signal;

use crate::support::*;

#[tokio::test]
async fn forwarded_headers_count_only_behind_a_trusted_proxy() {
    for (host, expected) in [
        ("", json!(["127.0.0.1", false, []])),
        ("trusted_proxies = ['127.0.0.0/8']", json!(["192.0.2.9", true, []])),
    ] {
        let app = Setup { host, ..Setup::default() }.start().await;
        let claims = [
            ("x-forwarded-for", "192.0.2.66, 192.0.2.9"),
            ("x-forwarded-proto", "https"),
            ("txhost-client", "192.0.2.66"),
            ("txhost-scheme", "https"),
        ];
        let client = claims
            .iter()
            .fold(Client::clone(&app), |client, (name, value)| client.with_header(name, value));
        assert_eq!(client.post(json!({ "who": true })).await.json, expected);
    }
}

/// What curl prints for the guest's scheme and the HTTP version, if it trusts only `root`.
fn curl_scheme(project: &Project, host: &Host, root: &str, version: &str) -> String {
    let url = format!("https://{}/scheme", host.client_after("listening on https://").address);
    let arguments =
        ["-s", "--noproxy", "*", "-w", " %{http_version}", "--cacert", root, version, &url];
    let mut curl = std::process::Command::new("curl");
    let output = curl.args(arguments).current_dir(project.path()).output().unwrap();
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn a_missing_certificate_is_named() {
    let project = https_project();
    project.fails(&["check"], &["[https]", "site.crt"]).await;
}

#[tokio::test]
async fn https_speaks_both_versions_beside_plain_http() {
    let project = https_project();
    issue_site_certificate(&project, "first");
    let host = project.serve().await;
    let curl = |root, version| curl_scheme(&project, &host, root, version);
    assert_eq!(
        [curl("first.crt", "--http1.1"), curl("first.crt", "--http2")],
        ["Some(Scheme::Https) 1.1", "Some(Scheme::Https) 2"]
    );
    assert_eq!(host.get("/scheme").await.text, "Some(Scheme::Http)");
}

#[tokio::test]
async fn sighup_takes_a_new_certificate_unless_its_key_does_not_fit() {
    let project = https_project();
    issue_site_certificate(&project, "first");
    let host = project.serve().await;
    let curl = |root, version| curl_scheme(&project, &host, root, version);
    certificate(project.path(), "stray", "stray", None, None);
    std::fs::copy(project.path().join("stray.key"), project.path().join("site.key")).unwrap();
    host.signal(Signal::SIGHUP);
    host.logged("the reload failed").await;
    assert!(curl("first.crt", "--http2").contains("Https"));
    issue_site_certificate(&project, "second");
    host.signal(Signal::SIGHUP);
    host.logged("reloaded").await;
    assert!(
        curl("second.crt", "--http2").contains("Https")
            && !curl("first.crt", "--http2").contains("Https")
    );
}
