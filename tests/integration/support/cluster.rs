//! A master with streaming replicas.

use std::collections::BTreeSet;

use txhost::postgres::Postgres;

use super::*;

/// A master and streaming replicas, with the table `t`.
pub struct Cluster {
    pub nodes: Vec<Postgres>,
    pub db: Db,
}

impl Cluster {
    pub async fn start(replicas: usize) -> Self {
        let master = Postgres::temporary().unwrap();
        let db = Db::on(&master).await;
        let mut nodes: Vec<_> = (0..replicas).map(|_| master.replica().unwrap()).collect();
        nodes.insert(0, master);
        Self { nodes, db }
    }

    pub fn urls(&self) -> Vec<String> {
        self.nodes.iter().map(|node| node.url(&self.db.name)).collect()
    }

    pub async fn on(&self, node: usize) -> Db {
        Db::connect(&self.urls()[node]).await
    }

    /// Waits until replica reads go to exactly these nodes.
    pub async fn reads_settle_on(&self, client: &Client, nodes: &[usize]) {
        let expected =
            BTreeSet::from_iter(nodes.iter().map(|node| self.nodes[*node].port().to_string()));
        eventually(&format!("reads go to the nodes {nodes:?}"), async || {
            let mut ports = BTreeSet::new();
            for _ in 0..4 {
                let reply = client.run([replica(sql("select inet_server_port()"))]).await;
                ports.insert(reply.cell().to_string());
            }
            ports == expected
        })
        .await;
    }
}

/// The script guest, with the first of `urls` as its master and the others as its replicas.
pub fn cluster_project(urls: &[String], database: &str) -> Project {
    let database = &format!("replicas = {:?}\n{database}", &urls[1..]);
    project(&Setup { database, ..Setup::default() }.config(&urls[0]))
}
