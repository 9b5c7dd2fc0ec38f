//! Keeps txhost's own schema off an application's search path.
//!
//! The default path starts with `"$user"`. For a role named `txhost`, migrations would create their
//! tables in that schema, and `txhost.jobs` would hide the application's `jobs`.

use super::{ClusterError, Endpoint, connect, describe_error};

/// `endpoint`, with a search path that lacks `"$user"` if it logs in as `txhost`.
pub async fn with_app_search_path(endpoint: &Endpoint) -> Result<Endpoint, ClusterError> {
    let endpoint = endpoint.clone();
    if endpoint.user() != Some("txhost") {
        return Ok(endpoint);
    }
    let connection = connect(&endpoint).await?;
    let asking = async {
        connection.client.query_typed_one("SHOW search_path", &[]).await?.try_get::<_, String>(0)
    };
    let failed = |cause| ClusterError::connect(&endpoint, cause);
    let path = tokio::time::timeout(endpoint.connect_timeout, asking)
        .await
        .map_err(|late| failed(late.to_string()))?;
    let path = path.map_err(|error| failed(describe_error(&error)))?;
    let schemas: Vec<_> = path.split(',').filter(|schema| schema.trim() != r#""$user""#).collect();
    // A setting given at login survives `RESET ALL`.
    Ok(endpoint.with_setting("search_path", schemas.join(",").trim()))
}
