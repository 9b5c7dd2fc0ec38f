//! Runs the app on a new database. It needs `txhost` on the PATH, or named in `TXHOST`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

struct App {
    process: Child,
    url: String,
}

impl App {
    fn start() -> Self {
        let mut process = Command::new(std::env::var_os("TXHOST").unwrap_or("txhost".into()))
            .args(["dev", "--temporary", "--listen", "127.0.0.1:0"])
            .stdout(Stdio::piped())
            .spawn()
            .expect("txhost is installed");
        let url = BufReader::new(process.stdout.as_mut().unwrap())
            .lines()
            .find_map(|line| Some(line.ok()?.strip_prefix("listening on ")?.to_owned()));
        Self { url: url.expect("txhost dev started"), process }
    }
}

impl Drop for App {
    fn drop(&mut self) {
        // Its PostgreSQL stops by itself when it is gone.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn a_note_is_committed_and_a_repeat_is_rolled_back() {
    let app = App::start();
    let notes = format!("{}/notes", app.url);
    let add = || ureq::post(&notes).send_json(json!({ "text": "hello" }));

    assert_eq!(add().unwrap().status(), 201);
    assert!(matches!(add(), Err(ureq::Error::StatusCode(409))));

    let stored: Value = ureq::get(&notes).call().unwrap().body_mut().read_json().unwrap();
    assert_eq!(stored, json!([{ "id": 1, "text": "hello" }]));
}
