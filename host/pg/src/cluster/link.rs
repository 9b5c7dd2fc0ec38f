//! A connection for the host's own work, outside any pool.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use deadpool_postgres::ClientWrapper;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_postgres::AsyncMessage;
use tokio_postgres::error::DbError;

use super::connect::{Login, log_in};
use super::{ClusterError, Endpoint};

const MAX_NOTICES: usize = 100;

/// Dropping it closes the socket.
pub struct HostConnection {
    pub client: ClientWrapper,
    /// As it was given at login.
    pub(super) process_id: i32,
    message_limit: Arc<AtomicUsize>,
    heard: Arc<Heard>,
    driver: tokio::task::AbortHandle,
}

/// What the server said unasked.
#[derive(Default)]
struct Heard {
    notified: Notify,
    notices: Mutex<Vec<DbError>>,
}

/// Connects within the endpoint's `connect_timeout`.
pub async fn connect(endpoint: &Endpoint) -> Result<HostConnection, ClusterError> {
    let Login { client, mut driver, message_limit, socket, key } = log_in(endpoint).await?;
    drop(socket);
    let heard = Arc::new(Heard::default());
    let hearing = heard.clone();
    let task = tokio::spawn(async move {
        // An error reaches whoever is waiting as a closed connection.
        while let Some(Ok(message)) = poll_fn(|cx| driver.poll_message(cx)).await {
            let mut notices = hearing.notices.lock();
            match message {
                AsyncMessage::Notification(_) => hearing.notified.notify_one(),
                AsyncMessage::Notice(notice) if notices.len() < MAX_NOTICES => notices.push(notice),
                _ => {}
            }
        }
    });
    Ok(HostConnection {
        driver: task.abort_handle(),
        client: ClientWrapper::new(client, task),
        process_id: key.process_id,
        message_limit,
        heard,
    })
}

impl HostConnection {
    /// Closes the socket now.
    pub fn close(&self) {
        self.driver.abort();
    }

    pub fn accept_messages_of(&self, bytes: usize) {
        self.message_limit.fetch_max(bytes, Relaxed);
    }

    /// Waits for any NOTIFY that it listens for, since the last wait.
    pub async fn notified(&self) {
        self.heard.notified.notified().await;
    }

    /// The first notices since the last call.
    pub fn take_notices(&self) -> Vec<DbError> {
        std::mem::take(&mut self.heard.notices.lock())
    }
}
