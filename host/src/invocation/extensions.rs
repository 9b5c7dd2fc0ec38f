//! Warns of extensions whose operators are not on a tenant's search path. PostgreSQL then silently
//! picks other operators, so that `citext`, for example, compares by case.

use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::Result;
use tokio_postgres::Client;

use super::{Host, LoadedConfig};
use crate::config::ComponentConfig;

const WITH_OPERATORS: &str = "
    SELECT extname::text, nspname::text \
    FROM pg_catalog.pg_extension e JOIN pg_catalog.pg_namespace n ON n.oid = extnamespace
    WHERE nspname <> 'pg_catalog' AND EXISTS (
        SELECT FROM pg_catalog.pg_depend
        WHERE refobjid = e.oid \
        AND classid = 'pg_catalog.pg_operator'::pg_catalog.regclass AND deptype = 'e')
    ORDER BY 1";
const TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) async fn warn_of_hidden_operators(
    client: &Client,
    name: &str,
    config: &ComponentConfig,
) -> Result<()> {
    if config.schemas.is_empty() {
        return Ok(());
    }
    for row in client.query_typed(WITH_OPERATORS, &[]).await? {
        let (extension, schema): (&str, &str) = (row.try_get(0)?, row.try_get(1)?);
        if !config.shared_schemas.iter().any(|shared| shared == schema) {
            tracing::warn!(
                component = %name, extension, schema,
                "tenants do not see this extension's operators, so comparisons can be wrong; \
                 add its schema to shared_schemas",
            );
        }
    }
    Ok(())
}

/// Runs `warn_of_hidden_operators` for each component that has tenants in `database`.
pub(crate) async fn check(loaded: &LoadedConfig, database: &str) -> Result<()> {
    let checking = async {
        for component in
            loaded.components.iter().filter(|component| !component.config.schemas.is_empty())
        {
            if let Ok(database) = component.grants.database(Some(database)) {
                let link = database.connect_unpooled("check").await?;
                warn_of_hidden_operators(&link.client, &component.name, &component.config).await?;
            }
        }
        Ok(())
    };
    tokio::time::timeout(TIMEOUT, checking).await?
}

/// Checks after each start, reload and deploy, once the database answers. Never returns.
pub(crate) async fn watch(host: &Host, database: &str) {
    let mut checked = Weak::new();
    loop {
        let loaded = host.loaded.load_full();
        if checked.as_ptr() != Arc::as_ptr(&loaded) && check(&loaded, database).await.is_ok() {
            checked = Arc::downgrade(&loaded);
        }
        drop(loaded);
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
}
