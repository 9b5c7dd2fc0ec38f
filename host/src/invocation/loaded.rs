//! One config, with its databases and components.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use rustls::ServerConfig;
use txhost_pg::cluster::Database;
use txhost_pg::pem::{provider, read_certificates, read_key, unreadable};
use txhost_store::{UnusableSchema, format};

use super::{Component, Release, download};
use crate::config::{ComponentConfig, Config, HttpsConfig};
use crate::runtime::Engine;

/// A config with its pools and compiled components. A reload or a deploy replaces the whole value.
#[derive(Clone)]
pub(crate) struct LoadedConfig {
    pub config: Config,
    pub databases: BTreeMap<String, Arc<Database>>,
    /// Longest route first.
    pub components: Vec<Arc<Component>>,
    /// For the HTTPS listener.
    pub tls: Option<Arc<ServerConfig>>,
}

impl LoadedConfig {
    /// Opens the pools, and loads no component. A database with unchanged settings keeps its pools
    /// from `previous`.
    pub fn connect(config: Config, previous: Option<&Self>) -> Self {
        let databases = config.databases.iter().map(|(name, settings)| {
            let database = match previous.and_then(|previous| previous.databases.get(name)) {
                Some(old) if old.settings == *settings => old.clone(),
                old => Arc::new(Database::new(name, settings.clone(), old.map(Arc::as_ref))),
            };
            (name.clone(), database)
        });
        Self { databases: databases.collect(), config, components: Vec::new(), tls: None }
    }

    pub(super) async fn load(
        engine: &Arc<Engine>,
        config: Config,
        previous: Option<&Self>,
    ) -> Result<Self> {
        let mut loaded = Self::connect(config.clone(), previous);
        loaded.tls = config.https.as_ref().map(server_tls).transpose().context("[https]")?;
        for (name, settings) in &config.components {
            let adding = async {
                let release = match &settings.source {
                    Some(file) => Some(Release::from_file(engine, file).await?),
                    None => {
                        let served =
                            previous.and_then(|previous| previous.component(name)?.release.clone());
                        download::first_release(engine, &config, &loaded.databases, name, served)
                            .await?
                    }
                };
                loaded.set_release(name, release).await?;
                match loaded.check_tables(name).await {
                    Err(refusal) if refusal.is::<UnusableSchema>() => Err(refusal),
                    _ => Ok(()),
                }
            };
            adding.await.with_context(|| format!("component {name}"))?;
        }
        Ok(loaded)
    }

    /// Fails if the component needs txhost's tables, and they are missing or in the wrong format.
    pub async fn check_tables(&self, name: &str) -> Result<()> {
        let needy = self.component(name).filter(|component| component.uses_txhost_tables());
        let Some(database) = needy.and_then(|component| component.first_database()) else {
            return Ok(());
        };
        let config = &self.config.components[name];
        let checking = async {
            let format = format::require(&database.connect_unpooled("check").await?.client).await?;
            config.key_for_latest_format().map_or(Ok(()), |key| format.require_latest(key))
        };
        tokio::time::timeout(database.settings.probe_timeout, checking).await?
    }

    /// Adds a component of the config, or replaces its code.
    pub async fn set_release(&mut self, name: &str, release: Option<Release>) -> Result<()> {
        let settings = self.config.component(name)?;
        let component = Component::new(name, settings, &self.databases, release).await?;
        self.components.retain(|other| *other.name != *name);
        self.components.push(component);
        self.components.sort_by_key(|component| {
            std::cmp::Reverse(component.config.route.matches('/').count())
        });
        Ok(())
    }

    pub fn component(&self, name: &str) -> Option<&Arc<Component>> {
        self.components.iter().find(|component| *component.name == *name)
    }

    /// The databases in which a two-phase commit may prepare a transaction.
    pub fn participants(&self) -> impl Iterator<Item = &Arc<Database>> {
        self.databases.values().filter(|database| {
            let mut names = self.config.components.values().flat_map(ComponentConfig::participants);
            names.any(|name| *name == *database.name)
        })
    }

    /// The components whose first database is `database`.
    pub fn components_stored_in(&self, database: &str) -> impl Iterator<Item = &Arc<Component>> {
        self.components.iter().filter(move |component| {
            component.first_database().is_some_and(|first| *first.name == *database)
        })
    }
}

fn server_tls(https: &HttpsConfig) -> Result<Arc<ServerConfig>> {
    let tls = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(read_certificates(&https.certificate)?, read_key(&https.key)?);
    let mut tls = tls.map_err(|error| unreadable(&https.certificate, error))?;
    tls.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(tls))
}
