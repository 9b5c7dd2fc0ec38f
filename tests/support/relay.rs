//! A loopback relay in front of PostgreSQL that can delay, count, fall silent and cut.

use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

/// A COMMIT that the host sends alone and does not wait for, which is therefore no round trip.
const UNAWAITED_COMMIT: &[u8] = b"Q\0\0\0\x1bCOMMIT /* unawaited */\0";
/// A lone Sync, with which the host checks a connection that has been idle.
const PING: &[u8] = b"S\0\0\0\x04";
/// This comes before the login that would show a connection to be one of the host's own.
const TLS_REQUEST: &[u8] = b"\0\0\0\x08\x04\xd2\x16\x2f";

/// When to cut a connection, relative to the bytes that trigger the cut.
#[derive(Clone, Copy, PartialEq)]
pub enum Cut {
    /// The server never gets those bytes.
    Before,
    /// The server gets those bytes, and the client never gets the answer.
    After,
}

pub struct Relay {
    pub port: u16,
    shared: Arc<Shared>,
    _accepting: JoinSet<()>,
}

struct Shared {
    server_port: AtomicU16,
    delay: Duration,
    round_trips: AtomicU64,
    lone_commits: AtomicU64,
    cut: Mutex<Option<(&'static str, Cut)>>,
    silent: watch::Sender<bool>,
    /// Pooled connections of an earlier era have been forgotten.
    era: AtomicU64,
}

#[derive(Default)]
struct Conversation {
    /// The host's own probes and listeners, which are not counted.
    background: AtomicBool,
    awaiting_reply: AtomicBool,
    doomed: AtomicBool,
}

impl Relay {
    /// Relays to a port on 127.0.0.1, holding each reply for `delay`.
    pub async fn start(server_port: u16, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let shared = Arc::new(Shared {
            server_port: server_port.into(),
            delay,
            round_trips: 0.into(),
            lone_commits: 0.into(),
            cut: Mutex::default(),
            silent: watch::Sender::new(false),
            era: 0.into(),
        });
        let (mut accepting, state) = (JoinSet::new(), shared.clone());
        accepting.spawn(async move {
            let mut conversations = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while conversations.try_join_next().is_some() {}
                conversations.spawn(converse(client, state.clone()));
            }
        });
        Self { port, shared, _accepting: accepting }
    }

    /// `url`, through this relay.
    pub fn url(&self, url: &str) -> String {
        url.replace(
            &format!(":{}/", self.shared.server_port.load(Relaxed)),
            &format!(":{}/", self.port),
        )
    }

    /// Relays new connections to another port.
    pub fn redirect(&self, server_port: u16) {
        self.shared.server_port.store(server_port, Relaxed);
    }

    /// Whether a cut is still to come.
    pub fn is_armed(&self) -> bool {
        self.shared.cut.lock().unwrap().is_some()
    }

    /// Cuts the next connection whose client sends `text`.
    pub fn cut(&self, when: Cut, text: &'static str) {
        *self.shared.cut.lock().unwrap() = Some((text, when));
    }

    /// While silent, sockets stay open and nothing passes.
    pub fn set_silent(&self, silent: bool) {
        self.shared.silent.send_replace(silent);
    }

    /// Silently drops all that the open pooled connections send from now on, as a NAT does once it
    /// has forgotten a connection.
    pub fn forget_pooled(&self) {
        self.shared.era.fetch_add(1, Relaxed);
    }

    /// How often a client has spoken after hearing from the server, since the last call.
    pub fn take_round_trips(&self) -> u64 {
        self.shared.round_trips.swap(0, Relaxed)
    }

    /// How many unawaited COMMITs have come with no batch behind them, since the last call.
    pub fn take_lone_commits(&self) -> u64 {
        self.shared.lone_commits.swap(0, Relaxed)
    }
}

async fn converse(client: TcpStream, shared: Arc<Shared>) -> std::io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", shared.server_port.load(Relaxed))).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) =
        (client.into_split(), server.into_split());
    let conversation = Conversation::default();
    tokio::select! {
        ended = forward_requests(from_client, to_server, &shared, &conversation) => ended,
        ended = forward_replies(from_server, to_client, &shared, &conversation) => ended,
    }
}

async fn read(from: &mut OwnedReadHalf, shared: &Shared) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(16 << 10);
    let count = from.read_buf(&mut bytes).await;
    let _ = shared.silent.subscribe().wait_for(|silent| !silent).await;
    if count? == 0 { Err(std::io::ErrorKind::UnexpectedEof.into()) } else { Ok(bytes) }
}

async fn forward_requests(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    shared: &Shared,
    conversation: &Conversation,
) -> std::io::Result<()> {
    let era = shared.era.load(Relaxed);
    loop {
        let bytes = read(&mut from, shared).await?;
        let holds = |text: &str| bytes.windows(text.len()).any(|window| window == text.as_bytes());
        conversation.background.fetch_or(holds("application_name\0txhost-"), Relaxed);
        if !conversation.background.load(Relaxed) && era != shared.era.load(Relaxed) {
            continue;
        }
        if !conversation.background.load(Relaxed) && bytes != PING && bytes != TLS_REQUEST {
            if bytes == UNAWAITED_COMMIT {
                shared.lone_commits.fetch_add(1, Relaxed);
            } else if !conversation.awaiting_reply.swap(true, Relaxed) {
                shared.round_trips.fetch_add(1, Relaxed);
            }
            let cut = shared.cut.lock().unwrap().take_if(|(text, _)| holds(text));
            match cut {
                Some((_, Cut::Before)) => return Ok(()),
                Some((_, Cut::After)) => conversation.doomed.store(true, Relaxed),
                None => {}
            }
        }
        to.write_all(&bytes).await?;
    }
}

async fn skip_to_commit(
    mut bytes: Vec<u8>,
    from: &mut OwnedReadHalf,
    shared: &Shared,
) -> std::io::Result<()> {
    let tags: [&[u8]; 2] = [b"COMMIT\0", b"COMMIT PREPARED\0"];
    while !tags.iter().any(|tag| bytes.windows(tag.len()).any(|window| window == *tag)) {
        bytes.extend(read(from, shared).await?);
    }
    Ok(())
}

async fn forward_replies(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    shared: &Shared,
    conversation: &Conversation,
) -> std::io::Result<()> {
    let (sender, mut in_transit) = mpsc::channel(1024);
    let receiving = async move {
        while let Ok(bytes) = read(&mut from, shared).await {
            if conversation.doomed.load(Relaxed) {
                // A server that finds its client gone in mid-pipeline never gets to the COMMIT.
                let _ = tokio::time::timeout(
                    Duration::from_secs(2),
                    skip_to_commit(bytes, &mut from, shared),
                )
                .await;
                break;
            }
            if sender.send((Instant::now() + shared.delay, bytes)).await.is_err() {
                break;
            }
        }
    };
    let delivering = async move {
        while let Some((due, bytes)) = in_transit.recv().await {
            if due > Instant::now() {
                tokio::time::sleep_until(due).await;
            }
            conversation.awaiting_reply.store(false, Relaxed);
            to.write_all(&bytes).await?;
        }
        Ok(())
    };
    tokio::join!(receiving, delivering).1
}
