//! The search paths that a component's statements run under.

use std::collections::BTreeSet;

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::types::Type;
use txhost_session::sql::{self, quote_identifier};
use txhost_session::{SchemaPattern, search_path};

/// What the role `$1` gets at login. The owner's own settings must not count.
const LOGIN_PATH: &str = "
    SELECT coalesce((
        SELECT pg_catalog.substr(setting, 13) FROM pg_catalog.pg_db_role_setting, pg_catalog.unnest(setconfig) setting
        WHERE pg_catalog.starts_with(setting, 'search_path=')
          AND setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = $1))
          AND setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))
        ORDER BY setrole DESC, setdatabase DESC LIMIT 1
    ), CASE WHEN source IN ('user', 'database user', 'client') THEN boot_val ELSE reset_val END)
    FROM pg_catalog.pg_settings WHERE name = 'search_path'";
/// The fullest first, as a tenant that is new has no tables yet.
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
pub struct Surroundings {
    pub role: String,
    /// If the hosts' connection string has one.
    pub search_path: Option<String>,
    pub schemas: Vec<SchemaPattern>,
    pub shared_schemas: Vec<String>,
}

/// The places that one database has at one moment.
pub(super) struct Map<'a> {
    surroundings: &'a Surroundings,
    login_path: String,
    tenants: BTreeSet<String>,
    /// For each pattern, the tenant that stands for all.
    firsts: Vec<Option<String>>,
}

impl Surroundings {
    pub(super) async fn map(&self, client: &Client) -> Result<Map<'_>> {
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
        Ok(Map {
            surroundings: self,
            login_path: path.replace(r#""$user""#, &own_schema),
            firsts: self.schemas.iter().map(first).collect(),
            tenants: tenants.into_iter().collect(),
        })
    }

    /// Whether the component has tenants, but none of them is there yet.
    pub(super) async fn lacks_tenants(&self, client: &Client) -> Result<bool> {
        Ok(!self.schemas.is_empty() && self.map(client).await?.firsts.iter().all(Option::is_none))
    }
}

impl Map<'_> {
    /// Where to try a statement that has been in the `earlier` places. One that is listed may run anywhere.
    pub fn places<'a>(
        &self,
        earlier: impl Iterator<Item = &'a Place>,
        is_listed: bool,
    ) -> BTreeSet<Place> {
        let mut places = BTreeSet::new();
        let mut kinds = vec![is_listed; self.firsts.len()];
        for place in earlier {
            if place.as_ref().is_none_or(|schema| self.tenants.contains(schema)) {
                places.insert(place.clone());
            }
            for (is_wanted, pattern) in kinds.iter_mut().zip(&self.surroundings.schemas) {
                *is_wanted |= place.as_ref().is_some_and(|schema| pattern.matches(schema));
            }
        }
        let firsts = self
            .firsts
            .iter()
            .zip(kinds)
            .filter(|(first, is_wanted)| *is_wanted && first.is_some());
        places.extend(firsts.map(|(first, _)| first.clone()));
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

/// A handler can call a function, and then use the temporary table that this has made.
pub(super) async fn temporary_tables_of_functions(client: &Client) -> Result<Vec<(String, bool)>> {
    let bodies = texts(client, FUNCTIONS_WITH_TEMP).await?;
    Ok(bodies
        .iter()
        .flat_map(|body| sql::tables_made(body))
        .filter(|(_, is_temporary)| *is_temporary)
        .collect())
}

/// In any schema.
pub(super) async fn relations(client: &Client) -> Result<Vec<String>> {
    texts(client, RELATIONS).await
}

async fn texts(client: &Client, sql: &str) -> Result<Vec<String>> {
    client.query_typed(sql, &[]).await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
}
