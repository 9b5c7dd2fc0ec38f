//! What has been applied, as `txhost.migrations` records it.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, bail};
use tokio_postgres::Client;
use tokio_postgres::types::Type;

use super::{Migration, MigrationKey};

/// Forgets the migrations of tenants' schemas that were dropped and created again. A restore
/// changes a schema's OID too, so the schema must also be empty.
const FORGET_DROPPED: &str = "
    DELETE FROM txhost.migrations m USING pg_catalog.pg_namespace n
    WHERE nspname = tenant AND n.oid <> schema_id AND NOT EXISTS (
        SELECT FROM pg_catalog.pg_depend
        WHERE refclassid = 'pg_catalog.pg_namespace'::pg_catalog.regclass AND refobjid = n.oid AND deptype = 'n')";
/// Records each tenant schema's current OID, and counts the schemas whose OID has changed.
const NOTE_SCHEMAS: &str = "
    WITH changed AS (SELECT DISTINCT tenant FROM txhost.migrations, pg_catalog.pg_namespace n WHERE nspname = tenant AND n.oid <> schema_id),
    noted AS (UPDATE txhost.migrations SET schema_id = n.oid FROM pg_catalog.pg_namespace n
        WHERE nspname = tenant AND n.oid IS DISTINCT FROM schema_id)
    SELECT count(*), min(tenant) FROM changed";
const RECORD: &str = "
    INSERT INTO txhost.migrations (component, tenant, version, name, checksum, schema_id)
    VALUES ($1, $2, $3, $4, $5, (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = $2))";
const ON_REPEAT: &str =
    "ON CONFLICT (component, tenant, version) DO UPDATE SET checksum = $5, applied_at = now()";

/// The migrations of one component that have been applied.
pub(super) struct History<'a> {
    component: &'a str,
    /// The checksums by tenant and key. Files that are not for tenants are under the empty name.
    applied: BTreeMap<String, BTreeMap<MigrationKey, String>>,
}

impl<'a> History<'a> {
    /// Fails if one of `migrations` has been edited since it was applied.
    pub async fn read(
        client: &Client,
        component: &'a str,
        migrations: &[Migration],
    ) -> Result<Self> {
        let params = [(&component as _, Type::TEXT)];
        // Forget for all components at once, as migrating the first one fills the schema.
        client.batch_execute(FORGET_DROPPED).await?;
        let changed = client.query_typed_one(NOTE_SCHEMAS, &[]).await?;
        if let (count, Some(first)) =
            (changed.try_get::<_, i64>(0)?, changed.try_get::<_, Option<&str>>(1)?)
        {
            tracing::warn!(
                count,
                first,
                "some tenants' schemas are new but not empty, \
                 so they are taken to be restored, and already migrated"
            );
        }
        let sql =
            "SELECT tenant, version, name, checksum FROM txhost.migrations WHERE component = $1";
        let (mut history, mut missing) =
            (Self { component, applied: BTreeMap::new() }, BTreeMap::<MigrationKey, String>::new());
        for row in client.query_typed(sql, &params).await? {
            let key: MigrationKey = row
                .try_get::<_, &str>(1)?
                .parse()
                .map_err(|problem| anyhow!("in txhost.migrations, {problem}"))?;
            let checksum: String = row.try_get(3)?;
            match migrations
                .binary_search_by(|file| file.key.cmp(&key))
                .map(|index| &migrations[index])
            {
                Ok(file)
                    if file.checksum == checksum || matches!(key, MigrationKey::Repeatable(_)) => {}
                Ok(file) => {
                    let applied: &str = row.try_get(2)?;
                    let origin = match applied == file.name {
                        true => String::new(),
                        false => {
                            format!(" as {applied}, unless this folder is for another database")
                        }
                    };
                    bail!(
                        "{} was changed after it was applied{origin}; \
                         restore it, and put the change in a new migration",
                        file.path.display()
                    )
                }
                Err(_) => _ = missing.insert(key.clone(), row.try_get(2)?),
            }
            history.applied.entry(row.try_get(0)?).or_default().insert(key, checksum);
        }
        // A deploy of code alone names no folder.
        for name in missing.values().filter(|_| !migrations.is_empty()) {
            tracing::warn!("{name} was applied, but is missing from the folder");
        }
        Ok(history)
    }

    pub fn is_empty(&self) -> bool {
        self.applied.is_empty()
    }

    /// The schemas in which `migration` has yet to run. For a file that is not for tenants, the
    /// only schema is the empty name.
    pub fn due<'s>(&self, migration: &Migration, schemas: &'s [String]) -> Result<Vec<&'s str>> {
        let places = if migration.script.each_tenant {
            schemas.iter().map(String::as_str).collect()
        } else {
            vec![""]
        };
        places
            .into_iter()
            .filter_map(|place| {
                self.is_due(migration, place).map(|is_due| is_due.then_some(place)).transpose()
            })
            .collect()
    }

    /// Fails if `migration` is due, but one with a later number has been applied.
    fn is_due(&self, migration: &Migration, tenant: &str) -> Result<bool> {
        let Some(applied) = self.applied.get(tenant) else { return Ok(true) };
        if let Some(checksum) = applied.get(&migration.key) {
            return Ok(*checksum != migration.checksum);
        }
        if let Some((later @ MigrationKey::Version(_), _)) = applied.range(&migration.key..).next()
        {
            bail!(
                "{} is numbered before {later}, which is already applied; give it a higher number",
                migration.path.display()
            );
        }
        Ok(true)
    }

    pub async fn record(
        &mut self,
        client: &Client,
        migration: &Migration,
        tenant: &str,
    ) -> Result<()> {
        let sql = if matches!(migration.key, MigrationKey::Repeatable(_)) {
            format!("{RECORD} {ON_REPEAT}")
        } else {
            RECORD.into()
        };
        let key = migration.key.to_string();
        let values = [self.component, tenant, &key, &migration.name, &migration.checksum];
        client
            .execute_typed(&sql, &values.each_ref().map(|value| (value as _, Type::TEXT)))
            .await?;
        self.applied
            .entry(tenant.to_owned())
            .or_default()
            .insert(migration.key.clone(), migration.checksum.clone());
        Ok(())
    }
}
