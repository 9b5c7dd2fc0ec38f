//! Runs the project in a real host, on a real PostgreSQL, under plain `cargo test`.
//!
//! It needs `txhost` on the PATH, or named in `TXHOST`. Whatever goes wrong fails the test with a panic.
//!
//! ```no_run
//! use txhost_sdk::serde_json::json;
//! use txhost_sdk::testing::TestApp;
//!
//! let app = TestApp::shared();
//! assert_eq!(app.post("/notes", &json!({ "text": "hello" })).status, 201);
//! assert_eq!(app.query("select text from notes", &[]), [json!({ "text": "hello" })]);
//! ```

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const CALL_TIMEOUT: Duration = Duration::from_secs(600);

/// The project in the current folder, with a database of its own until this is dropped.
#[derive(Debug)]
pub struct TestApp(u64);

/// A whole response.
#[derive(Debug)]
#[non_exhaustive]
pub struct TestResponse {
    /// Its status.
    pub status: StatusCode,
    /// Its headers.
    pub headers: HeaderMap,
    /// Its body.
    pub body: Vec<u8>,
    /// The guest's statements that reached the server.
    pub statements: Vec<String>,
}

impl TestResponse {
    /// The body, read as JSON.
    #[track_caller]
    pub fn json<T: DeserializeOwned>(&self) -> T {
        serde_json::from_slice(&self.body).expect("the body is JSON of that type")
    }
}

impl TestApp {
    /// The test and the guest share one transaction, which is rolled back at the end.
    #[track_caller]
    pub fn shared() -> Self {
        Self(call("app", &json!({ "call": "start", "separate": false })))
    }

    /// The guest really commits, in a database that is dropped at the end.
    #[track_caller]
    pub fn separate() -> Self {
        Self(call("app", &json!({ "call": "start", "separate": true })))
    }

    /// Sends a GET.
    #[track_caller]
    pub fn get(&self, path: &str) -> TestResponse {
        self.send(Request::get(path).body([]).expect("the path is valid"))
    }

    /// Sends a POST with a JSON body.
    #[track_caller]
    pub fn post(&self, path: &str, body: &impl Serialize) -> TestResponse {
        let body = serde_json::to_vec(body).expect("the body has a JSON form");
        let request = Request::post(path).header("content-type", "application/json");
        self.send(request.body(body).expect("the path is valid"))
    }

    /// Sends any request.
    #[track_caller]
    pub fn send(&self, request: Request<impl AsRef<[u8]>>) -> TestResponse {
        #[derive(Deserialize)]
        struct Answer {
            status: u16,
            headers: Vec<(String, String)>,
            body: String,
            statements: Vec<String>,
        }
        let headers = request.headers().iter();
        let Answer { status, headers, body, statements } = call(
            "",
            &json!({
                "call": "send",
                "app": self.0,
                "method": request.method().as_str(),
                "path": request.uri().to_string(),
                "headers": headers.map(|(name, value)| json!([name.as_str(), to_text(value.as_bytes())])).collect::<Value>(),
                "body": to_text(request.body().as_ref()),
            }),
        );
        let headers = headers.into_iter().filter_map(|(name, value)| {
            HeaderName::try_from(name).ok().zip(HeaderValue::try_from(to_bytes(&value)).ok())
        });
        let status = StatusCode::from_u16(status).expect("the host sent a status");
        TestResponse { status, headers: headers.collect(), body: to_bytes(&body), statements }
    }

    /// Runs a statement, with PostgreSQL's text for each of `$1`, `$2`, … Each row is a JSON object.
    #[track_caller]
    pub fn query(&self, sql: &str, params: &[&str]) -> Vec<Value> {
        call("rows", &json!({ "call": "query", "app": self.0, "sql": sql, "params": params }))
    }

    /// The same as [`query`](Self::query), on another of the component's databases.
    #[track_caller]
    pub fn query_in(&self, database: &str, sql: &str, params: &[&str]) -> Vec<Value> {
        let query = json!({ "call": "query", "app": self.0, "database": database, "sql": sql, "params": params });
        call("rows", &query)
    }

    /// Runs the waiting jobs, and counts them.
    #[track_caller]
    pub fn run_jobs(&self) -> usize {
        call("count", &json!({ "call": "run-jobs", "app": self.0 }))
    }
}

impl Drop for TestApp {
    fn drop(&mut self) {
        let _ = server().ask(&json!({ "call": "stop", "app": self.0 }));
    }
}

/// `txhost test-server`. It ends when its input closes, which is when this process does.
#[derive(Deserialize)]
struct Server {
    address: String,
    token: String,
}

fn server() -> &'static Server {
    static STARTED: OnceLock<Result<(Server, Child), String>> = OnceLock::new();
    match STARTED.get_or_init(|| Server::start().map_err(|error| error.to_string())) {
        Ok((server, _)) => server,
        Err(error) => panic!("`txhost test-server` did not start: {error}"),
    }
}

impl Server {
    fn start() -> Outcome<(Self, Child)> {
        let mut command = Command::new(std::env::var_os("TXHOST").unwrap_or("txhost".into()));
        let mut child =
            command.arg("test-server").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().ok_or("it has no output")?).read_line(&mut line)?;
        Ok((serde_json::from_str(&line).map_err(|_| "its output says why")?, child))
    }

    fn ask(&self, call: &Value) -> Outcome<Value> {
        let (mut socket, call) = (TcpStream::connect(&self.address)?, call.to_string());
        socket.set_read_timeout(Some(CALL_TIMEOUT))?;
        let (token, length, mut response) = (&self.token, call.len(), String::new());
        let head = format!("authorization: Bearer {token}\r\ncontent-length: {length}");
        socket.write_all(format!("POST / HTTP/1.0\r\n{head}\r\n\r\n{call}").as_bytes())?;
        socket.read_to_string(&mut response)?;
        let answer: Value =
            serde_json::from_str(response.split_once("\r\n\r\n").ok_or("the host has ended")?.1)?;
        match answer["error"].as_str() {
            Some(error) => Err(error.into()),
            None => Ok(answer),
        }
    }
}

/// One field of the answer, or all of it.
#[track_caller]
fn call<T: DeserializeOwned>(field: &str, call: &Value) -> T {
    let answer = server().ask(call);
    match answer.and_then(|answer| Ok(T::deserialize(answer.get(field).unwrap_or(&answer))?)) {
        Ok(answer) => answer,
        Err(error) => panic!("{error}"),
    }
}

fn to_text(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

fn to_bytes(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}
