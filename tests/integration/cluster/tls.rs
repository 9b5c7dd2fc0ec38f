//! TLS, held against psql on the same server, and Unix sockets.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use futures_util::future::join_all;
use txhost::cluster::Endpoint;
use txhost::postgres::Postgres;

use crate::support::*;

fn restart_with(server: &mut Postgres, folder: &Path, certificate: Option<&str>) {
    let data = server.data_folder();
    server.stop().unwrap();
    if let Some(name) = certificate {
        for (from, to) in [
            (format!("{name}.crt"), "server.crt"),
            (format!("{name}.key"), "server.key"),
            ("ca.crt".into(), "ca.crt"),
        ] {
            std::fs::copy(folder.join(from), data.join(to)).unwrap();
            std::os::unix::fs::chown(data.join(to), Some(data.metadata().unwrap().uid()), None)
                .unwrap();
        }
        server.configure("ssl = on\nssl_ca_file = 'ca.crt'").unwrap();
    }
    let rules = "hostssl all secure 127.0.0.1/32 scram-sha-256
        hostnossl all plain 127.0.0.1/32 scram-sha-256
        hostssl all holder 127.0.0.1/32 cert
        host all either,postgres 127.0.0.1/32 scram-sha-256
        local all all scram-sha-256";
    std::fs::write(data.join("pg_hba.conf"), rules).unwrap();
    server.start().unwrap();
}

/// Whether psql gets in, and if so whether its connection is encrypted.
fn psql(server: &Postgres, folder: &Path, conninfo: &str) -> Option<bool> {
    let output = Command::new(server.program("psql"))
        .args(["-XAtwc", ENCRYPTED, conninfo])
        .current_dir(folder)
        .output()
        .unwrap();
    output.status.success().then(|| output.stdout.starts_with(b"t"))
}

const ENCRYPTED: &str = "select ssl from pg_stat_ssl where pid = pg_backend_pid()";

#[tokio::test]
async fn each_sslmode_accepts_and_refuses_what_psql_does() {
    let mut server = Postgres::temporary().unwrap();
    let roles = ["secure", "plain", "either", "holder"]
        .map(|role| format!("create role {role} login password 'hunter2';"));
    Db::connect(&server.url("postgres")).await.run(&roles.concat()).await;
    let project = project("");
    let folder = project.path();
    certificate(folder, "ca", "ca", None, None);
    certificate(folder, "other", "other", None, None);
    certificate(folder, "named", "ignored.test", Some("ca"), Some("DNS:db.test"));
    certificate(folder, "common", "db.test", Some("ca"), None);
    certificate(folder, "own", "db.test", None, None);
    certificate(folder, "client", "holder", Some("ca"), None);
    let mut cases = vec![
        "user=holder sslmode=require".to_owned(),
        "user=holder sslcert=client.crt sslkey=client.key".to_owned(),
    ];
    cases.extend(
        ["require", "disable"]
            .map(|mode| format!("user=either channel_binding=require sslmode={mode}")),
    );
    for mode in ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] {
        let roots = ["ca.crt", "other.crt", "own.crt", "absent.crt"]
            .map(|file| format!("user=either sslrootcert={file}"));
        let others = [
            "user=either",
            "user=secure",
            "user=plain",
            "user=either sslrootcert=ca.crt host=ignored.test",
        ]
        .map(str::to_owned);
        cases.extend(roots.into_iter().chain(others).map(|case| format!("sslmode={mode} {case}")));
    }
    let base = format!(
        "host=db.test hostaddr=127.0.0.1 port={} dbname=postgres password=hunter2",
        server.port()
    );
    let tables = cases.iter().enumerate().map(|(index, case)| {
        format!("[database.d{index}]\nmaster = '{base} {case}'\nacquire_timeout = '20s'\n")
    });
    let names: Vec<_> = (0..cases.len()).map(|index| format!("d{index}")).collect();
    project.configure(&format!(
        "{}[component.script]\n{}\ndatabases = {names:?}",
        String::from_iter(tables),
        script_source()
    ));

    for certificate in [None, Some("named"), Some("common"), Some("own")] {
        restart_with(&mut server, folder, certificate);
        let expected: Vec<_> =
            cases.iter().map(|case| psql(&server, folder, &format!("{base} {case}"))).collect();
        let host = project.serve().await;
        let replies =
            join_all(names.iter().map(|name| host.probe([with(sql(ENCRYPTED), "db", name)]))).await;
        for ((case, expected), results) in cases.iter().zip(expected).zip(replies) {
            assert_eq!(results[0]["rows"][0][0].as_bool(), expected, "{certificate:?} {case}");
        }
        if certificate == Some("named") {
            host.logged("UnknownIssuer").await;
            host.logged("not valid for name \"ignored.test\"").await;
        }
        assert!(!host.log().contains("hunter2"));
    }
}

#[test]
fn an_unknown_sslmode_is_refused_with_the_known_ones() {
    assert!(Endpoint::parse("sslmode=verify").unwrap_err().to_string().contains("verify-full"));
}

#[tokio::test]
async fn a_cancel_reaches_a_server_behind_tls() {
    let (mut server, project) = (Postgres::temporary().unwrap(), project(""));
    let folder = project.path();
    certificate(folder, "ca", "ca", None, None);
    certificate(folder, "own", "db.test", None, None);
    restart_with(&mut server, folder, Some("own"));
    let db = Db::on(&server).await;
    project.configure(
        &Setup { component: "timeout = '1s'", ..Setup::default() }
            .config(&format!("{}?sslmode=require", db.url)),
    );
    let host = project.serve().await;
    host.run([insert(1), sql("select pg_sleep(600)")]).await.assert_problem(504, "timeout");
    assert_eq!(db.ids().await, NONE);
    assert!(
        std::fs::read_to_string(server.data_folder().with_file_name("log"))
            .unwrap()
            .contains("due to user request")
    );
}

#[tokio::test]
async fn a_unix_socket_and_several_hosts_in_one_string() {
    let db = Db::new().await;
    let (folder, port) = (tempfile::tempdir().unwrap(), shared_postgres().port());
    let listener = tokio::net::UnixListener::bind(folder.path().join(".s.PGSQL.5432")).unwrap();
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let mut server = tokio::net::TcpStream::connect(("127.0.0.1", port)).await.unwrap();
            tokio::spawn(
                async move { tokio::io::copy_bidirectional(&mut client, &mut server).await },
            );
        }
    });
    let hosts = format!("{0}/absent,{0}", folder.path().display()).replace('/', "%2F");
    let project =
        project(&Setup::default().config(&db.url.replace(&format!("127.0.0.1:{port}"), &hosts)));
    project.serve().await.run([insert(1)]).await.ok();
    assert_eq!(db.ids().await, [1]);
}

/// A server with a certificate of version 1, whose request `old.csr` is in the project's folder.
fn server_with_an_old_certificate() -> (Postgres, Project) {
    let (mut server, project) = (Postgres::temporary().unwrap(), project(""));
    let folder = project.path();
    certificate(folder, "ca", "ca", None, None);
    // With no extension, OpenSSL before 3.2 writes version 1.
    for line in [
        "req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=db -keyout old.key \
         -out old.csr",
        "x509 -req -in old.csr -CA ca.crt -CAkey ca.key -out old.crt",
    ] {
        assert!(
            Command::new("openssl")
                .args(line.split(' '))
                .current_dir(folder)
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    restart_with(&mut server, folder, Some("old"));
    (server, project)
}

#[tokio::test]
async fn a_first_version_certificate_encrypts() {
    let (server, project) = server_with_an_old_certificate();
    project.configure(&Setup::default().config(&server.url("postgres")));
    assert_eq!(project.serve().await.run([sql(ENCRYPTED)]).await.cell(), true);
}

#[tokio::test]
async fn a_fall_back_to_plain_text_is_never_silent() {
    let (server, project) = server_with_an_old_certificate();
    project.configure(
        &Setup::default().config(&format!("{}?sslrootcert=old.csr", server.url("postgres"))),
    );
    let host = project.serve().await;
    assert_eq!(host.run([sql(ENCRYPTED)]).await.cell(), false);
    host.logged("are plain text").await;
    assert!(host.log().lines().any(|line| line.contains("WARN") && line.contains("old.csr")));
}
