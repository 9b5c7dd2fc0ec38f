//! Serves all that a [`TestApp`] does to tests in other processes and languages.
//!
//! Each call is a POST of one JSON object, with the token as its bearer. Bodies and header values
//! travel as strings with a character for each byte.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::rc::Rc;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::{BufMut, Bytes, BytesMut};
use http::header::AUTHORIZATION;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_postgres::Client;
use tokio_postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};
use txhost_session::sql;

use super::{Builder, TestApp};

const MAX_CALL_BYTES: usize = 256 << 20;
const MAX_APPS: usize = 64;
const MAX_CONNECTIONS: usize = 256;

#[derive(Deserialize)]
#[serde(tag = "call", rename_all = "kebab-case")]
enum RemoteCall {
    Start { separate: bool },
    Send { app: u64, method: String, path: String, headers: Vec<(String, String)>, body: String },
    Query { app: u64, database: Option<String>, sql: String, params: Vec<Option<TextParam>> },
    RunJobs { app: u64 },
    Stop { app: u64 },
}

struct AppServer {
    builder: Builder,
    authorization: String,
    apps: RefCell<BTreeMap<u64, Rc<TestApp>>>,
    last_app: Cell<u64>,
}

/// Serves tests until an error occurs. Must run in a `LocalSet`.
pub(crate) async fn serve(listener: TcpListener, builder: Builder, token: &str) -> Result<()> {
    let authorization = format!("Bearer {token}");
    let server =
        Rc::new(AppServer { builder, authorization, apps: RefCell::default(), last_app: 0.into() });
    let permits = std::sync::Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let permit = permits.clone().acquire_owned().await?;
        let (socket, server) = (listener.accept().await?.0, server.clone());
        tokio::task::spawn_local(async move {
            let service = hyper::service::service_fn(|request| server.respond(request));
            let mut builder = http1::Builder::new();
            let _ = builder
                .timer(TokioTimer::new())
                .serve_connection(TokioIo::new(socket), service)
                .await;
            drop(permit);
        });
    }
}

impl AppServer {
    async fn respond(
        &self,
        request: Request<Incoming>,
    ) -> Result<Response<Full<Bytes>>, Infallible> {
        let given = request.headers().get(AUTHORIZATION).map(Sha256::digest);
        let error = |text: &str| json!({ "error": text }).to_string();
        let (status, answer) = if given == Some(Sha256::digest(&self.authorization)) {
            match self.answer(request.into_body()).await {
                Ok(answer) => (StatusCode::OK, answer),
                Err(cause) => (StatusCode::BAD_REQUEST, error(&format!("{cause:#}"))),
            }
        } else {
            (StatusCode::UNAUTHORIZED, error("the token is missing or wrong"))
        };
        let mut response = Response::new(Full::from(answer));
        *response.status_mut() = status;
        Ok(response)
    }

    async fn answer(&self, body: Incoming) -> Result<String> {
        let body =
            Limited::new(body, MAX_CALL_BYTES).collect().await.map_err(|error| anyhow!(error))?;
        let answer = match serde_json::from_slice(&body.to_bytes())? {
            RemoteCall::Start { separate } => {
                ensure!(
                    self.apps.borrow().len() < MAX_APPS,
                    "{MAX_APPS} apps are running; stop some"
                );
                let builder = self.builder.clone();
                let app = if separate { builder.separate().await } else { builder.shared().await }?;
                self.last_app.update(|last| last + 1);
                self.apps.borrow_mut().insert(self.last_app.get(), Rc::new(app));
                json!({ "app": self.last_app.get() })
            }
            RemoteCall::Send { app, method, path, headers, body } => {
                let mut request = Request::builder().method(&*method).uri(path);
                for (name, value) in headers {
                    request = request.header(name, to_bytes(&value)?);
                }
                let response = self.app(app)?.send(request.body(to_bytes(&body)?)?).await?;
                let field = |name: &str, value: &[u8]| json!([name, to_text(value)]);
                let fields = response.headers.iter();
                let headers = fields.map(|(name, value)| field(name.as_str(), value.as_bytes()));
                json!({
                    "status": response.status.as_u16(),
                    "headers": headers.collect::<Value>(),
                    "body": to_text(&response.body),
                    "statements": response.statements,
                })
            }
            RemoteCall::Query { app, database, sql, params } => {
                let run = async |client: &Client| query(client, &sql, &params).await;
                return self.app(app)?.with_client(database.as_deref(), &sql, run).await;
            }
            RemoteCall::RunJobs { app } => json!({ "count": self.app(app)?.run_jobs().await? }),
            RemoteCall::Stop { app } => {
                json!({ "stopped": self.apps.borrow_mut().remove(&app).is_some() })
            }
        };
        Ok(answer.to_string())
    }

    fn app(&self, id: u64) -> Result<Rc<TestApp>> {
        self.apps.borrow().get(&id).cloned().context("that app has been stopped")
    }
}

/// The rows as PostgreSQL writes them in JSON, and how many there were or were affected.
async fn query(client: &Client, text: &str, params: &[Option<TextParam>]) -> Result<String> {
    let params: Vec<_> = params.iter().map(|param| param as &(dyn ToSql + Sync)).collect();
    let statement = client.prepare(text).await?;
    if statement.columns().is_empty() {
        return Ok(
            json!({ "rows": [], "count": client.execute(&statement, &params).await? }).to_string()
        );
    }
    let names: std::collections::BTreeSet<_> =
        statement.columns().iter().map(|column| column.name()).collect();
    ensure!(
        names.len() == statement.columns().len(),
        "several columns have one name; rename them with AS"
    );
    let text = &text[sql::statements(text).next().unwrap_or_default()];
    let wrapped = format!(
        "WITH txhost_row AS (\n{text}\n) SELECT pg_catalog.to_json(txhost_row)::text FROM txhost_row"
    );
    let rows = client.query(&wrapped, &params).await?;
    let rows: Vec<&RawValue> =
        rows.iter().map(|row| Ok(serde_json::from_str(row.try_get(0)?)?)).collect::<Result<_>>()?;
    Ok(format!(r#"{{"rows":{},"count":{}}}"#, serde_json::to_string(&rows)?, rows.len()))
}

/// A parameter, as PostgreSQL's text for it.
#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum TextParam {
    Single(String),
    List { array: String, json: String },
}

impl ToSql for TextParam {
    fn to_sql(
        &self,
        ty: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        let text = match self {
            Self::List { json, .. } if matches!(*ty, Type::JSON | Type::JSONB) => json,
            Self::List { array: text, .. } | Self::Single(text) => text,
        };
        out.put_slice(text.as_bytes());
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    to_sql_checked!();
}

fn to_bytes(text: &str) -> Result<Vec<u8>> {
    text.chars().map(|c| u8::try_from(c).context("a character does not stand for a byte")).collect()
}

fn to_text(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}
