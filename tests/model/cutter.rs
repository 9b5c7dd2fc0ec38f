//! A loopback relay that knows the protocol's framing, and cuts a connection at a chosen message.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::script::Cut;

type Armed = Arc<Mutex<Option<Cut>>>;

pub struct Cutter {
    pub port: u16,
    armed: Armed,
    _accepting: JoinSet<()>,
}

impl Cutter {
    /// Its clients must not ask for TLS.
    pub async fn start(server_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (armed, mut accepting) = (Armed::default(), JoinSet::new());
        let shared = armed.clone();
        accepting.spawn(async move {
            let mut links = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while links.try_join_next().is_some() {}
                links.spawn(relay(client, server_port, shared.clone()));
            }
        });
        Self { port, armed, _accepting: accepting }
    }

    pub fn arm(&self, cut: Cut) {
        *self.armed.lock().unwrap() = Some(cut);
    }

    /// Tells whether the cut was made.
    pub fn disarm(&self) -> bool {
        self.armed.lock().unwrap().take().is_none()
    }
}

struct Link {
    armed: Armed,
    /// A cut during the login would only make PgBouncer pause.
    logged_in: AtomicBool,
    /// A cut probe would take the node out for the scripts that follow.
    probing: AtomicBool,
}

async fn relay(mut client: TcpStream, server_port: u16, armed: Armed) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", server_port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    // The first message alone has no type.
    let length = client.read_u32().await?;
    let mut startup = length.to_be_bytes().to_vec();
    startup.resize(length as usize, 0);
    client.read_exact(&mut startup[4..]).await?;
    server.write_all(&startup).await?;

    let link = Link { armed, logged_in: false.into(), probing: false.into() };
    link.note_name(&startup);
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    let _ = tokio::select! {
        ended = link.forward(from_client, to_server, true) => ended,
        ended = link.forward(from_server, to_client, false) => ended,
    };
    drop(client);
    // The server goes on with what it has got, as it would not if its replies met a closed socket.
    server.shutdown().await?;
    tokio::io::copy(&mut server, &mut tokio::io::sink()).await.map(drop)
}

impl Link {
    async fn forward(
        &self,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
        towards_server: bool,
    ) -> io::Result<()> {
        let mut buffer = Vec::with_capacity(16 << 10);
        while from.read_buf(&mut buffer).await? > 0 {
            let mut passed = 0;
            while let Some(message) = first_message(&buffer[passed..]) {
                if self.cuts(message, towards_server) {
                    return to.write_all(&buffer[..passed]).await;
                }
                passed += message.len();
            }
            to.write_all(&buffer[..passed]).await?;
            buffer.drain(..passed);
        }
        Ok(())
    }

    fn cuts(&self, message: &[u8], towards_server: bool) -> bool {
        // PgBouncer names a server's connection after each client that it lends it to.
        if message[0] == if towards_server { b'Q' } else { b'S' } {
            self.note_name(message);
        }
        if !self.logged_in.fetch_or(!towards_server && message[0] == b'Z', Relaxed)
            || self.probing.load(Relaxed)
        {
            return false;
        }
        let mut armed = self.armed.lock().unwrap();
        let Some(cut) = armed.as_mut() else {
            return false;
        };
        if !towards_server && message[0] == b'C' && &message[5..] == b"COMMIT\0" {
            cut.from_commit = cut.from_commit.saturating_sub(1);
        }
        if cut.from_commit > 0 || cut.towards_server != towards_server {
            return false;
        }
        match cut.message.checked_sub(1) {
            Some(left) => cut.message = left,
            None => *armed = None,
        }
        armed.is_none()
    }

    fn note_name(&self, message: &[u8]) {
        let text = String::from_utf8_lossy(message);
        if text.contains("application_name") {
            self.probing.store(text.contains("txhost-"), Relaxed);
        }
    }
}

fn first_message(bytes: &[u8]) -> Option<&[u8]> {
    let length = u32::from_be_bytes(bytes.get(1..5)?.try_into().unwrap());
    bytes.get(..1 + length as usize)
}
