//! The config file. `docs/config.md` describes every key.

mod component;
mod database;
mod frontend;
mod log;
mod machine;
mod origin;
#[cfg(test)]
mod reference;
mod schedule;
mod table;
mod tenant;
mod values;
mod variables;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context as _;
use txhost_pg::cluster::DatabaseSettings;
pub use txhost_session::{SchemaPattern, SessionLimits, Warnings};

use self::table::{Document, Table};
pub use component::ComponentConfig;
pub(crate) use database::Nodes;
pub use frontend::HttpsConfig;
pub(crate) use frontend::Proxies;
pub use log::{LogConfig, LogFormat};
pub use origin::Origin;
pub use schedule::Schedule;
pub use table::ConfigError;
pub use tenant::{TenantBinding, TenantSource};
pub(crate) use variables::read_dotenv;

/// A whole config file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the config reference describes the keys")]
pub struct Config {
    pub listen: SocketAddr,
    /// `listen` in the `[admin]` table.
    pub admin: Option<SocketAddr>,
    pub https: Option<HttpsConfig>,
    pub(crate) proxies: Proxies,
    /// Under `txhost dev`, the host names that requests may use besides loopback's.
    pub(crate) local_names: Option<Vec<String>>,
    pub log: LogConfig,
    pub max_concurrent: usize,
    pub max_waiting: usize,
    /// `None` follows the machine's or the container's limit.
    pub max_memory: Option<usize>,
    pub max_connections: usize,
    pub max_buffered: usize,
    pub header_timeout: Duration,
    pub shutdown_timeout: Duration,
    pub cache_dir: Option<PathBuf>,
    pub databases: BTreeMap<String, DatabaseSettings>,
    pub components: BTreeMap<String, ComponentConfig>,
}

impl Config {
    /// Reads a file, taking each `${VARIABLE}` from the environment.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::load_with(path.as_ref(), Nodes::AsWritten)
    }

    pub(crate) fn load_with(path: &Path, nodes: Nodes) -> Result<Self, ConfigError> {
        let source = Document::read(path)?;
        Self::read(source.root()?, nodes)
    }

    pub(crate) fn component(&self, name: &str) -> anyhow::Result<&ComponentConfig> {
        self.components.get(name).with_context(|| {
            let names: Vec<_> = self.components.keys().map(String::as_str).collect();
            format!("the config has no component `{name}`; it has {}", names.join(", "))
        })
    }

    /// The name of the database in which txhost keeps a component's records.
    pub(crate) fn first_database_of(&self, component: &str) -> anyhow::Result<&str> {
        let first = self.component(component)?.databases.first().map(String::as_str);
        first.with_context(|| {
            format!("the component {component} has no database; add one to its `databases`")
        })
    }

    /// `max_memory`, or its default. The default always leaves room for several instances.
    pub(crate) fn instance_memory(&self) -> usize {
        self.max_memory.unwrap_or_else(|| {
            let share = machine::memory_limit().map_or(1 << 40, |limit| limit / 3 * 2);
            self.components.values().map(|component| 2 * component.memory).fold(share, usize::max)
        })
    }

    /// Copies from `running` the keys that a reload cannot change, and returns those that differed.
    pub(crate) fn keep_fixed_keys(&mut self, running: &Self) -> Vec<&'static str> {
        let mut differed = Vec::new();
        macro_rules! keep {
            ($($key:ident),*) => {$(
                if std::mem::replace(&mut self.$key, running.$key.clone()) != running.$key {
                    differed.push(stringify!($key));
                }
            )*};
        }
        keep!(listen, admin, cache_dir);
        keep!(max_concurrent, max_memory, max_waiting, max_connections, max_buffered);
        let address = |config: &Self| config.https.as_ref().map(|https| https.listen);
        if address(self) != address(running) {
            differed.push("https.listen");
            self.https = running
                .https
                .clone()
                .map(|old| HttpsConfig { listen: old.listen, ..self.https.take().unwrap_or(old) });
        }
        differed
    }

    fn read(mut root: Table<'_>, nodes: Nodes) -> Result<Self, ConfigError> {
        let seconds = Duration::from_secs;
        let mut config = Self {
            listen: root.get_or("listen", values::address, ([127, 0, 0, 1], 3000).into())?,
            admin: root.table("admin")?.map(admin_address).transpose()?,
            https: root.table("https")?.map(frontend::read_https).transpose()?,
            proxies: frontend::read_proxies(&mut root)?,
            local_names: None,
            log: root.table("log")?.map(log::read).transpose()?.unwrap_or_default(),
            max_concurrent: root.get_or("max_concurrent", values::count(1..=4096), 256)?,
            max_waiting: root.get_or("max_waiting", values::count(0..=1 << 20), 4096)?,
            max_memory: root.get("max_memory", values::size)?,
            max_connections: root.get_or("max_connections", values::count(1..=1 << 20), 10_000)?,
            max_buffered: root.get_or("max_buffered", values::size, 256 << 20)?,
            header_timeout: root.get_or("header_timeout", values::duration, seconds(30))?,
            shutdown_timeout: root.get_or("shutdown_timeout", values::duration, seconds(30))?,
            cache_dir: root.path("cache_dir")?,
            databases: BTreeMap::new(),
            components: BTreeMap::new(),
        };
        let (databases, components) =
            (root.named_tables("database")?, root.named_tables("component")?);
        root.finish()?;
        for (name, table) in databases {
            config.databases.insert(name, database::read(table, nodes)?);
        }
        for (name, table) in components {
            let component = component::read(table, &config)?;
            config.components.insert(name, component);
        }
        if config.components.is_empty() {
            return Err(root.error("there is nothing to serve; add a [component.NAME] table"));
        }
        Ok(config)
    }
}

fn admin_address(mut table: Table<'_>) -> Result<SocketAddr, ConfigError> {
    let address = table.get("listen", values::address)?;
    table.finish()?;
    Ok(address.unwrap_or(([127, 0, 0, 1], 3001).into()))
}

/// txhost's folder in the user's cache.
pub(crate) fn user_cache() -> Option<PathBuf> {
    let cache =
        std::env::var_os("XDG_CACHE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    Some(cache.or_else(|| Some(std::env::home_dir()?.join(".cache")))?.join("txhost"))
}
