//! Clients that send each transfer under one key until they have an answer.

use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::Plan;
use super::checker::{ACCOUNTS, Told, Transfer};
use crate::Client;

const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Load {
    pub hosts: Mutex<Vec<SocketAddr>>,
    /// How many transfers may have begun. It keeps the load from outrunning the faults.
    pub allowed: AtomicUsize,
    pub begun: AtomicUsize,
    pub retries: AtomicUsize,
    /// How many of the next requests hang up, and how many make the guest trap.
    pub hang_ups: AtomicUsize,
    pub traps: AtomicUsize,
}

fn take_one(count: &AtomicUsize) -> bool {
    count.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1)).is_ok()
}

impl Load {
    pub async fn client(&self, plan: Plan) -> Vec<(Transfer, Told)> {
        let mut history = Vec::new();
        loop {
            let id = self.begun.fetch_add(1, Relaxed);
            if id >= plan.transfers {
                return history;
            }
            while id >= self.allowed.load(Relaxed) {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
            let mut random = StdRng::seed_from_u64(plan.seed << 32 | id as u64);
            // A few busy accounts, so that transfers conflict.
            let accounts = if random.random_ratio(1, 10) { 20 } else { ACCOUNTS };
            let transfer = Transfer {
                id: id as i64,
                payer: random.random_range(0..accounts),
                payee: random.random_range(0..accounts),
                amount: random.random_range(1..200),
            };
            history.push((transfer, self.send(transfer, &mut random).await));
        }
    }

    async fn send(&self, transfer: Transfer, random: &mut StdRng) -> Told {
        let (started, body, mut refusal) = (Instant::now(), json!(transfer), Told::Refused);
        loop {
            let host = self.hosts.lock().unwrap()[random.random_range(0..2)];
            let mut client =
                Client::new(host).with_header("idempotency-key", &transfer.id.to_string());
            let traps = take_one(&self.traps);
            if traps {
                client = client.with_header("x-trap", "1");
            }
            let wait = if take_one(&self.hang_ups) {
                Duration::from_micros(random.random_range(0..20_000))
            } else {
                PATIENCE
            };
            match tokio::time::timeout(wait, client.try_send("POST", "/transfers", &body)).await {
                Ok(Ok(reply)) if reply.status == 201 => return Told::Acknowledged,
                Ok(Ok(reply)) if reply.status == 402 => return refusal,
                Ok(Ok(reply))
                    if traps && reply.json["code"] == "guest-failed" && random.random() =>
                {
                    return refusal;
                }
                Ok(Ok(reply)) if reply.json["code"] != "commit-unknown" => {}
                _ => refusal = Told::Unknown,
            }
            assert!(started.elapsed() < PATIENCE, "transfer {} never got an answer", transfer.id);
            self.retries.fetch_add(1, Relaxed);
            tokio::time::sleep(Duration::from_millis(random.random_range(0..50))).await;
        }
    }
}
