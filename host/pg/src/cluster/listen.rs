//! A connection for the host's own background work, which no full pool can starve.

use std::time::Duration;

use super::report::Report;
use super::{ClusterError, Database, Endpoint, HostConnection, connect, describe_error};

/// Follows a database's master, and listens on one channel there.
pub struct ListenConnection {
    task: &'static str,
    channel: &'static str,
    connection: Option<(Endpoint, HostConnection)>,
    /// The master's report at the last use. By the next, its address may lead to another server.
    server: Option<Report>,
    connections: u64,
}

impl ListenConnection {
    pub fn new(task: &'static str, channel: &'static str) -> Self {
        Self { task, channel, connection: None, server: None, connections: 0 }
    }

    /// A connection to the current master. The caller must time its queries out, and call
    /// `disconnect` after an error.
    pub async fn connect(&mut self, database: &Database) -> Result<&HostConnection, ClusterError> {
        Ok(self.connect_counted(database).await?.0)
    }

    /// Like `connect`, and also returns how many connections have been opened so far.
    pub async fn connect_counted(
        &mut self,
        database: &Database,
    ) -> Result<(&HostConnection, u64), ClusterError> {
        let master = database.master().await?;
        let server = database.view().master().and_then(|master| master.report.clone());
        let is_same_server =
            self.server.as_ref().zip(server.as_ref()).is_some_and(|(old, new)| old.matches(new));
        self.server = server;
        let kept = self.connection.take().filter(|(endpoint, connection)| {
            is_same_server && *endpoint == master && !connection.client.is_closed()
        });
        let connection = match kept {
            Some((_, connection)) => connection,
            None => {
                self.connections += 1;
                self.open(&master, database.settings.pooler).await?
            }
        };
        Ok((&self.connection.insert((master, connection)).1, self.connections))
    }

    async fn open(&self, master: &Endpoint, pooler: bool) -> Result<HostConnection, ClusterError> {
        let connection = connect(&master.for_task(self.task)).await?;
        // A pooler would pass the backend on to another client, with these settings and the LISTEN.
        if !pooler {
            let sql = format!(
                "SET default_transaction_isolation = 'read committed'; \
                 SET statement_timeout = '1min'; LISTEN {}",
                self.channel
            );
            let failed = |error| ClusterError::connect(master, describe_error(&error));
            connection.client.batch_execute(&sql).await.map_err(failed)?;
        }
        Ok(connection)
    }

    pub fn disconnect(&mut self) {
        self.connection = None;
    }

    /// Waits up to `time_limit` for a NOTIFY. True if one has come since the last wait.
    pub async fn notified(&self, time_limit: Duration) -> bool {
        let notified = async {
            match &self.connection {
                Some((_, connection)) => connection.notified().await,
                None => std::future::pending().await,
            }
        };
        tokio::time::timeout(time_limit, notified).await.is_ok()
    }
}
