//! HTTPS, and the client's address behind proxies.

use crate::cluster::tls::certificate;
use crate::support::app::*;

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

#[tokio::test]
async fn https_speaks_both_versions_and_takes_a_new_certificate_on_sighup() {
    let https = "[https]\nlisten = '127.0.0.1:0'\ncertificate = 'site.crt'\nkey = 'site.key'";
    let project =
        project(&format!("{https}\n[component.stock]\nsource = {:?}", guest("tests/guests/stock")));
    project.fails(&["check"], &["[https]", "site.crt"]).await;
    let issue = |issuer| {
        certificate(project.path(), issuer, issuer, None, None);
        certificate(project.path(), "site", "site", Some(issuer), Some("IP:127.0.0.1"));
    };
    issue("first");
    let host = project.serve().await;
    let url = format!("https://{}/scheme", host.client_after("listening on https://").address);
    let curl = |root: &str, version: &str| {
        let arguments =
            ["-s", "--noproxy", "*", "-w", " %{http_version}", "--cacert", root, version, &url];
        String::from_utf8(
            std::process::Command::new("curl")
                .args(arguments)
                .current_dir(project.path())
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    assert_eq!(
        [curl("first.crt", "--http1.1"), curl("first.crt", "--http2")],
        ["Some(Scheme::Https) 1.1", "Some(Scheme::Https) 2"]
    );
    assert_eq!(host.get("/scheme").await.text, "Some(Scheme::Http)");

    certificate(project.path(), "stray", "stray", None, None);
    std::fs::copy(project.path().join("stray.key"), project.path().join("site.key")).unwrap();
    host.signal(nix::sys::signal::Signal::SIGHUP);
    host.logged("the reload failed").await;
    assert!(curl("first.crt", "--http2").contains("Https"));
    issue("second");
    host.signal(nix::sys::signal::Signal::SIGHUP);
    host.logged("reloaded").await;
    assert!(
        curl("second.crt", "--http2").contains("Https")
            && !curl("first.crt", "--http2").contains("Https")
    );
}
