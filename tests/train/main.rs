//! Usage: `train TXHOST`. Runs a broad, seeded mix of work on a build that records its profile.
//!
//! The mix has none of the benchmark's guests or routes, so the benchmark stays a fair test.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures_util::future::try_join_all;
use http::Request;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use txhost::postgres::Postgres;
use txhost_tests::model::{self, Plan};
use txhost_tests::{Db, Host, Project, guest, repository};

const CLIENTS: u64 = 24;
const SCRIPTS: usize = 1500;
const TENANTS: [&str; 2] = ["acme", "globex"];

/// An example, its component's keys, and how many requests each client sends to it.
const RUNS: [(&str, &str, usize); 6] = [
    ("orders", "idempotency = true", 1000),
    ("orders", "reuse = 1000", 1000),
    ("tenants", "tenant = { header = 'x-tenant', schema = 'tenant_{}' }", 250),
    ("tenants", "tenant = { header = 'x-tenant', schema = 'tenant_{}' }\nreuse = 1000", 250),
    ("orders-js", "", 10),
    ("orders-js", "reuse = 1000", 100),
];

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().collect();
    let [_, program] = &arguments[..] else { anyhow::bail!("usage: train TXHOST") };
    let (program, postgres) = (std::path::absolute(program)?, Postgres::temporary()?);
    for (example, keys, requests) in RUNS {
        let db = Db::on(&postgres).await;
        let project = prepare(&program, &db, example, keys).await?;
        let host = project.serve().await;
        try_join_all((0..CLIENTS).map(|seed| visit(&host, example, seed, requests))).await?;
        if example != "tenants" {
            db.comes_to("select count(*) from txhost.jobs", &["0"]).await;
        }
        println!("{example}: {} requests", CLIENTS as usize * requests);
    }
    let plan = Plan { scripts: SCRIPTS, seed: 1, keep_going: None };
    ensure!(model::run(&program, plan).await == 0, "the model test failed");
    Ok(())
}

/// Builds an example, and gives it its tables.
async fn prepare(program: &Path, db: &Db, example: &str, keys: &str) -> Result<Project> {
    let folder = repository().join("examples").join(example);
    let source = if folder.join("Cargo.toml").exists() {
        guest(&format!("examples/{example}"))
    } else {
        ensure!(Command::new(program).arg("build").arg(&folder).status()?.success());
        folder.join(".txhost/app.wasm")
    };
    let config = format!(
        "[admin]\nlisten = '127.0.0.1:0'\n[database.main]\nmaster = {:?}\n\
         [component.app]\nsource = {source:?}\ndatabases = ['main']\n{keys}",
        db.url
    );
    let mut project = Project::new(program, &config);
    project.set_owner(&db.url);
    let migrations = folder.join("migrations").display().to_string();
    project.succeeds(&["migrate", "app", "--migrations", &migrations]).await;
    if example != "tenants" {
        db.run("insert into stock select 'sku' || n, n, 1e6 from generate_series(0, 19) n").await;
    }
    Ok(project)
}

/// One client's requests, over one connection.
async fn visit(host: &Host, example: &str, seed: u64, requests: usize) -> Result<()> {
    let socket = TokioIo::new(tokio::net::TcpStream::connect(host.address).await?);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(socket).await?;
    tokio::spawn(connection);
    let mut random = StdRng::seed_from_u64(seed);
    for _ in 0..requests {
        let request = match example {
            "tenants" => note_request(&mut random),
            _ => shop_request(&mut random),
        }?;
        let asked = format!("{} {}", request.method(), request.uri());
        sender.ready().await?;
        let response = sender.send_request(request).await?;
        ensure!(!response.status().is_server_error(), "{asked} gave {}", response.status());
        response.collect().await?;
    }
    Ok(())
}

type Built = http::Result<Request<Full<Bytes>>>;

fn request(method: &str, path: &str) -> http::request::Builder {
    let request = Request::builder().method(method).uri(path).header("host", "localhost");
    request.header("user-agent", "train").header("content-type", "application/json")
}

fn shop_request(random: &mut StdRng) -> Built {
    let order = format!("/orders/{}", random.random_range(1..50));
    let get = |path: &str| request("GET", path).body(Full::default());
    match random.random_range(0..1000) {
        0..400 => get("/stock"),
        400..780 => get(&order),
        780..785 => get("/orders"),
        785..786 => get("/orders.csv"),
        786..800 => get("/missing"),
        800..870 => request("PATCH", &order).body(json!({ "note": "soon" }).to_string().into()),
        roll => {
            let (sku, quantity) = (random.random_range(0..21), random.random_range(1..4));
            let line = json!({ "sku": format!("sku{sku}"), "quantity": quantity });
            let mut request = request("POST", "/orders");
            if roll % 4 == 0 {
                request = request.header("idempotency-key", random.random::<u64>());
            }
            request.body(json!({ "customer": "ada", "lines": [line] }).to_string().into())
        }
    }
}

fn note_request(random: &mut StdRng) -> Built {
    let tenant = TENANTS[random.random_range(0..TENANTS.len())];
    let (method, body) = match random.random_ratio(1, 20) {
        true => ("POST", json!({ "text": "a note" }).to_string()),
        false => ("GET", String::new()),
    };
    request(method, "/notes").header("x-tenant", tenant).body(body.into())
}
