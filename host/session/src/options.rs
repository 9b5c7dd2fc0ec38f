//! How a session's transactions begin.

use std::collections::BTreeMap;
use std::sync::Arc;

use txhost_pg::budget::{Budget, Charge};

use crate::{Error, Reason, SessionLimits, check_schema_name, search_path, sql};

const MAX_SETTINGS: usize = 64;
const MAX_SETTING_BYTES: usize = 16 << 10;
/// What a setting counts as, beside its text.
const SETTING_SIZE: usize = 128;
const MAX_CACHE_KEY_BYTES: usize = 1 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolation {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

/// A session's options, or changes to them. `None` leaves an option as it was.
#[derive(Clone, Default)]
pub struct Options {
    pub isolation: Option<Isolation>,
    pub read_only: Option<bool>,
    pub deferrable: Option<bool>,
    pub autocommit: Option<bool>,
    pub statement_timeout_ms: Option<u32>,
    pub(crate) identity: Identity,
    /// The first mistake made while building the changes.
    pub(crate) mistake: Option<Error>,
}

/// The options that say whose data a transaction sees. Other sessions on the database inherit them.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Identity {
    pub schema: Option<Arc<str>>,
    pub settings: BTreeMap<Arc<str>, Arc<Setting>>,
}

/// A setting's value. However many sessions inherit it, it is held and counted once.
#[derive(Debug)]
pub(crate) struct Setting {
    pub value: String,
    _charge: Charge,
}

impl PartialEq for Setting {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl Identity {
    pub fn is_empty(&self) -> bool {
        self.schema.is_none() && self.settings.is_empty()
    }

    /// This identity with `changes` applied.
    pub(crate) fn merged(&self, changes: &Self) -> Self {
        let mut merged = self.clone();
        merged.schema = changes.schema.clone().or(merged.schema);
        merged.settings.extend(changes.settings.clone());
        merged
    }

    /// The part of the identity that can change what a statement means, as a key for the statement
    /// cache. `None` if the key would be too long.
    pub(crate) fn cache_key(&self, shared_schemas: &[String]) -> Option<Arc<str>> {
        let schema = match &self.schema {
            Some(schema) if !shared_schemas.is_empty() => {
                search_path(schema, shared_schemas).into()
            }
            schema => schema.clone().unwrap_or_default(),
        };
        let mut settings =
            self.settings.iter().filter(|(name, _)| sql::may_change_meaning(name)).peekable();
        if settings.peek().is_none() {
            return Some(schema);
        }
        let key = settings.fold(schema.to_string(), |key, (name, setting)| {
            [&key, &**name, &setting.value].join("\0")
        });
        (key.len() <= MAX_CACHE_KEY_BYTES).then(|| key.into())
    }
}

impl Options {
    pub fn select_schema(&mut self, name: &str) {
        match check_schema_name(name) {
            Ok(()) => self.identity.schema = Some(name.into()),
            Err(error) => _ = self.mistake.get_or_insert(error),
        }
    }

    pub(crate) fn add_setting(
        &mut self,
        name: &str,
        value: String,
        budget: &Budget,
        limits: &SessionLimits,
    ) {
        let (name, size) = (name.to_ascii_lowercase(), name.len() + value.len());
        let bad = |problem| Error::new(Reason::BadOption, problem);
        let mistake = if name == "search_path" || name.starts_with("transaction_") {
            bad(format!("{name:.64} has an option of its own; use that instead of a setting"))
        } else if name == "client_encoding" && !value.replace('-', "").eq_ignore_ascii_case("utf8")
        {
            Error::encoding_changed()
        } else if size > MAX_SETTING_BYTES || self.identity.settings.len() >= MAX_SETTINGS {
            bad(too_many_settings())
        } else if let Some(charge) = budget.take(SETTING_SIZE + size) {
            let setting = Arc::new(Setting { value, _charge: charge });
            self.identity.settings.insert(name.into(), setting);
            return;
        } else {
            limits.exceeded(Reason::ParamsTooLarge)
        };
        self.mistake.get_or_insert(mistake);
    }

    /// These options with `changes` applied.
    pub(crate) fn merged(&self, changes: &Self) -> Result<Self, Error> {
        let identity = self.identity.merged(&changes.identity);
        if identity.settings.len() > MAX_SETTINGS {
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
    format!("a session can have {MAX_SETTINGS} settings of {MAX_SETTING_BYTES} bytes each")
}
