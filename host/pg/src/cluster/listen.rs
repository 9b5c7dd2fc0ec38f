//! A connection for the host's own background work, which no full pool can starve.

use std::time::Duration;

use super::report::Report;
use super::{ClusterError, Database, Endpoint, HostConnection, connect, describe};

/// Follows a database's master, and listens on one channel there.
pub struct ListenConnection {
    task: &'static str,
    channel: &'static str,
    link: Option<(Endpoint, HostConnection)>,
    /// The master, as it was at the last use. Its address may lead to another server by the next.
    server: Option<Report>,
    connections: u64,
}

impl ListenConnection {
    pub fn new(task: &'static str, channel: &'static str) -> Self {
        Self { task, channel, link: None, server: None, connections: 0 }
    }

    /// A connection to the present master. The caller bounds its use, and leaves it after an error.
    pub async fn connect(&mut self, database: &Database) -> Result<&HostConnection, ClusterError> {
        Ok(self.connect_counted(database).await?.0)
    }

    /// The same, with how many connections it has made so far.
    pub async fn connect_counted(
        &mut self,
        database: &Database,
    ) -> Result<(&HostConnection, u64), ClusterError> {
        let master = database.master().await?;
        let server = database.view().master().and_then(|master| master.report.clone());
        let is_same_server =
            self.server.as_ref().zip(server.as_ref()).is_some_and(|(old, new)| old.is_like(new));
        self.server = server;
        let kept = self.link.take().filter(|(endpoint, link)| {
            is_same_server && *endpoint == master && !link.client.is_closed()
        });
        let link = match kept {
            Some((_, link)) => link,
            None => {
                self.connections += 1;
                self.open(&master, database.settings.pooler).await?
            }
        };
        Ok((&self.link.insert((master, link)).1, self.connections))
    }

    async fn open(&self, master: &Endpoint, pooler: bool) -> Result<HostConnection, ClusterError> {
        let link = connect(&master.for_task(self.task)).await?;
        // A pooler would hand the settings and the listening server to somebody else.
        if !pooler {
            let sql = format!(
                "SET default_transaction_isolation = 'read committed'; SET statement_timeout = '1min'; LISTEN {}",
                self.channel
            );
            let failed =
                |error| ClusterError::Connect { node: master.to_string(), cause: describe(&error) };
            link.client.batch_execute(&sql).await.map_err(failed)?;
        }
        Ok(link)
    }

    pub fn disconnect(&mut self) {
        self.link = None;
    }

    /// Waits for a NOTIFY since the last wait, or for `patience` to pass. True if one came.
    pub async fn notified(&self, patience: Duration) -> bool {
        let notified = async {
            match &self.link {
                Some((_, link)) => link.notified().await,
                None => std::future::pending().await,
            }
        };
        tokio::time::timeout(patience, notified).await.is_ok()
    }
}
