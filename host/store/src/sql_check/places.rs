//! The search paths that a component's statements run under.

use std::collections::BTreeSet;

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_session::sql::{self, quote_identifier};
use txhost_session::{SchemaPattern, search_path};

use crate::texts;

/// The search path that the role `$1` gets at login. The owner's own settings must not count.
const LOGIN_PATH: &str = "
    SELECT coalesce((
        SELECT pg_catalog.substr(setting, 13) FROM pg_catalog.pg_db_role_setting, pg_catalog.unnest(setconfig) setting
        WHERE pg_catalog.starts_with(setting, 'search_path=')
          AND setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = $1))
          AND setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))
        ORDER BY setrole DESC, setdatabase DESC LIMIT 1
    ), CASE WHEN source IN ('user', 'database user', 'client') THEN boot_val ELSE reset_val END)
    FROM pg_catalog.pg_settings WHERE name = 'search_path'";
/// All schemas, the fullest first, as a new tenant has no tables to check against.
const SCHEMAS: &str = "
    SELECT nspname::text FROM pg_catalog.pg_namespace n
    LEFT JOIN (SELECT relnamespace, count(*) FROM pg_catalog.pg_class GROUP BY 1) c ON relnamespace = n.oid
    ORDER BY count DESC NULLS LAST, 1";
const RELATIONS: &str = "SELECT DISTINCT relname::text FROM pg_catalog.pg_class";
const FUNCTIONS_WITH_TEMP: &str = r"
    SELECT pg_catalog.left(prosrc, 100000) FROM pg_catalog.pg_proc WHERE prosrc ~* '\mtemp(orary)?\s' LIMIT 1000";

/// A tenant's schema, or `None` for the path that the hosts log in with.
pub(super) type Place = Option<String>;

/// How the hosts run a component's statements.
pub struct SearchPaths {
    pub role: String,
    /// The search path in the hosts' connection string, if it sets one.
    pub search_path: Option<String>,
    pub schemas: Vec<SchemaPattern>,
    pub shared_schemas: Vec<String>,
}

/// The places that one database has at one moment.
pub(super) struct Places<'a> {
    surroundings: &'a SearchPaths,
    login_path: String,
    tenants: BTreeSet<String>,
    /// For each schema pattern, the one tenant that is checked on behalf of all.
    samples: Vec<Option<String>>,
}

impl SearchPaths {
    pub(super) async fn places(&self, client: &Client) -> Result<Places<'_>> {
        let path = match &self.search_path {
            Some(path) => path.clone(),
            None => {
                client.query_typed_one(LOGIN_PATH, &[(&self.role, Type::TEXT)]).await?.try_get(0)?
            }
        };
        // The hosts keep txhost's own schema off their path.
        let own_schema =
            quote_identifier(if self.role == "txhost" { "pg_temp" } else { &self.role });
        let mut tenants = texts(client, SCHEMAS).await?;
        tenants.retain(|name| self.schemas.iter().any(|pattern| pattern.matches(name)));
        let first = |pattern: &SchemaPattern| {
            let is_tenant =
                |name: &&String| pattern.matches(name) && !self.shared_schemas.contains(name);
            tenants.iter().find(is_tenant).cloned()
        };
        Ok(Places {
            surroundings: self,
            login_path: path.replace(r#""$user""#, &own_schema),
            samples: self.schemas.iter().map(first).collect(),
            tenants: tenants.into_iter().collect(),
        })
    }

    /// Whether the component has tenants, but none of them is there yet.
    pub(super) async fn lacks_tenants(&self, client: &Client) -> Result<bool> {
        Ok(!self.schemas.is_empty()
            && self.places(client).await?.samples.iter().all(Option::is_none))
    }
}

impl Places<'_> {
    /// Where to try a statement that has run or been checked in the `earlier` places. A listed
    /// statement may run anywhere.
    pub fn to_try<'a>(
        &self,
        earlier: impl Iterator<Item = &'a Place>,
        is_listed: bool,
    ) -> BTreeSet<Place> {
        let mut places = BTreeSet::new();
        let mut kinds = vec![is_listed; self.samples.len()];
        for place in earlier {
            if place.as_ref().is_none_or(|schema| self.tenants.contains(schema)) {
                places.insert(place.clone());
            }
            for (is_wanted, pattern) in kinds.iter_mut().zip(&self.surroundings.schemas) {
                *is_wanted |= place.as_ref().is_some_and(|schema| pattern.matches(schema));
            }
        }
        let samples = self.samples.iter().zip(kinds);
        let samples = samples.filter(|(first, is_wanted)| *is_wanted && first.is_some());
        places.extend(samples.map(|(first, _)| first.clone()));
        places.extend(is_listed.then_some(None));
        places
    }

    pub fn search_path(&self, place: &Place) -> String {
        match place {
            Some(schema) => search_path(schema, &self.surroundings.shared_schemas),
            None => self.login_path.clone(),
        }
    }
}

/// The temporary tables that functions create, which a handler can use after calling one.
pub(super) async fn temporary_tables_of_functions(client: &Client) -> Result<Vec<(String, bool)>> {
    let bodies = texts(client, FUNCTIONS_WITH_TEMP).await?;
    let tables = bodies.iter().flat_map(|body| sql::tables_made(body));
    Ok(tables.filter(|(_, is_temporary)| *is_temporary).collect())
}

/// The names of the relations in all schemas.
pub(super) async fn relations(client: &Client) -> Result<Vec<String>> {
    texts(client, RELATIONS).await
}
