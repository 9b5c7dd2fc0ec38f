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

/// A tokio-postgres connection outside any pool. Dropping it closes the socket.
pub struct HostConnection {
    pub client: ClientWrapper,
    /// The backend's process id, as the server or a pooler gave it at login.
    pub(super) process_id: i32,
    message_limit: Arc<AtomicUsize>,
    inbox: Arc<Inbox>,
    driver: tokio::task::AbortHandle,
}

/// The notifications and notices that the server has sent.
#[derive(Default)]
struct Inbox {
    notified: Notify,
    notices: Mutex<Vec<DbError>>,
}

/// Connects within the endpoint's `connect_timeout`.
pub async fn connect(endpoint: &Endpoint) -> Result<HostConnection, ClusterError> {
    let Login { client, mut driver, message_limit, socket, key } = log_in(endpoint).await?;
    drop(socket);
    let inbox = Arc::new(Inbox::default());
    let task_inbox = inbox.clone();
    let task = tokio::spawn(async move {
        // After an error, the client's pending queries fail with "connection closed".
        while let Some(Ok(message)) = poll_fn(|cx| driver.poll_message(cx)).await {
            let mut notices = task_inbox.notices.lock();
            match message {
                AsyncMessage::Notification(_) => task_inbox.notified.notify_one(),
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
        inbox,
    })
}

impl HostConnection {
    /// Closes the socket now.
    pub fn close(&self) {
        self.driver.abort();
    }

    /// Raises the limit on the size of one message from the server to `bytes`.
    pub fn accept_messages_of(&self, bytes: usize) {
        self.message_limit.fetch_max(bytes, Relaxed);
    }

    /// Waits for a NOTIFY on any channel listened to. One since the last wait counts too.
    pub(super) async fn notified(&self) {
        self.inbox.notified.notified().await;
    }

    /// The notices since the last call, up to `MAX_NOTICES` of them.
    pub fn take_notices(&self) -> Vec<DbError> {
        std::mem::take(&mut self.inbox.notices.lock())
    }
}
