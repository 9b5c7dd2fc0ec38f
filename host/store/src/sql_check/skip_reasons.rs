//! Why a statement may work for its handler, although the server rejects it in a check.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;
use txhost_session::sql;

use super::finding::Rejection;
use super::places::{self, SearchPaths};

/// What is known about the component that can explain a rejection.
#[derive(Default)]
pub(super) struct SkipReasons {
    /// The tables that are made at run time, and whether each is temporary.
    made: BTreeMap<String, bool>,
    /// The relations that another search path could find. Empty unless the component sets its own.
    elsewhere: BTreeSet<String>,
    lacks_tenants: bool,
}

impl SkipReasons {
    /// `texts` are all of the component's statements.
    pub async fn gather(
        client: &Client,
        surroundings: &SearchPaths,
        texts: &[&String],
    ) -> Result<Self> {
        let mut made: BTreeMap<_, _> =
            texts.iter().flat_map(|text| sql::tables_made(text)).collect();
        made.extend(places::temporary_tables_of_functions(client).await?);
        let mut elsewhere = BTreeSet::new();
        if texts.iter().any(|text| sql::sets_search_path(text)) {
            elsewhere.extend(places::relations(client).await?);
        }
        Ok(Self { made, elsewhere, lacks_tenants: surroundings.lacks_tenants(client).await? })
    }

    pub fn find(&self, text: &str, rejection: &Rejection) -> Option<String> {
        let at_run_time = |name| format!("it uses {name}, which exists only at run time");
        if rejection.code == SqlState::SYNTAX_ERROR {
            return None;
        }
        if rejection.code != SqlState::UNDEFINED_TABLE {
            // A temporary table can hide a permanent one of the same name.
            return sql::tables_used(text)
                .into_iter()
                .find(|name| self.made.get(name) == Some(&true))
                .map(at_run_time);
        }
        let start = rejection.position.and_then(|at| text.char_indices().nth(at.checked_sub(1)?));
        let missing = match start {
            Some((start, _)) => sql::leading_name(&text[start..]),
            None => sql::name_after(text, &["copy"]),
        };
        match missing {
            Some(name) if self.made.contains_key(&name) => Some(at_run_time(name)),
            Some(name) if self.elsewhere.contains(&name) => {
                Some("the component sets its own search path".into())
            }
            _ => self.lacks_tenants.then(|| "there is no tenant's schema to try it in".into()),
        }
    }
}
