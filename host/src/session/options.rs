//! How a session's transactions begin.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Error, Reason};

const MOST_SETTINGS: usize = 64;
const LONGEST_SETTING: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Isolation {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

/// A session's options, or changes to them. `None` leaves one as it was.
#[derive(Clone, Default)]
pub struct Options {
    pub isolation: Option<Isolation>,
    pub read_only: Option<bool>,
    pub deferrable: Option<bool>,
    pub autocommit: Option<bool>,
    pub statement_timeout_ms: Option<u32>,
    pub(super) identity: Identity,
    /// The first mistake made while building the changes.
    pub(super) mistake: Option<Error>,
}

/// The options that say whose data a transaction sees. Other sessions on the database inherit them.
#[derive(Clone, Default)]
pub(super) struct Identity {
    pub schema: Option<Arc<str>>,
    pub settings: BTreeMap<String, String>,
}

impl Identity {
    pub(crate) fn merge(&mut self, changes: &Self) {
        self.schema = changes.schema.clone().or(self.schema.take());
        self.settings.extend(changes.settings.clone());
    }
}

impl Options {
    pub(crate) fn select_schema(&mut self, name: &str) {
        match super::grants::check_schema_name(name) {
            Ok(()) => self.identity.schema = Some(name.into()),
            Err(error) => _ = self.mistake.get_or_insert(error),
        }
    }

    pub(crate) fn add_setting(&mut self, name: &str, value: String) {
        let name = name.to_ascii_lowercase();
        let problem = if name == "search_path" || name.starts_with("transaction_") {
            format!("{name:.64} has an option of its own; use that instead of a setting")
        } else if name.len() + value.len() > LONGEST_SETTING
            || self.identity.settings.len() >= MOST_SETTINGS
        {
            too_many_settings()
        } else {
            self.identity.settings.insert(name, value);
            return;
        };
        self.mistake.get_or_insert(Error::new(Reason::BadOption, problem));
    }

    /// These options with `changes` applied.
    pub(super) fn merged(&self, changes: &Self) -> Result<Self, Error> {
        let mut identity = self.identity.clone();
        identity.merge(&changes.identity);
        if identity.settings.len() > MOST_SETTINGS {
            return Err(Error::new(Reason::BadOption, too_many_settings()));
        }
        Ok(Self {
            isolation: changes.isolation.or(self.isolation),
            read_only: changes.read_only.or(self.read_only),
            deferrable: changes.deferrable.or(self.deferrable),
            autocommit: changes.autocommit.or(self.autocommit),
            statement_timeout_ms: changes.statement_timeout_ms.or(self.statement_timeout_ms),
            identity,
            mistake: None,
        })
    }
}

fn too_many_settings() -> String {
    format!("a session can have {MOST_SETTINGS} settings of {LONGEST_SETTING} bytes each")
}
