//! Binds a request to its tenant's schema.

use std::sync::Arc;

use http::header::HOST;
use http::uri::Authority;
use http::{HeaderName, Request};

use crate::config::TenantSource;
use crate::invocation::{Code, Component, Failure};

pub(super) fn schema<B>(
    request: &Request<B>,
    component: &Component,
) -> Result<Option<Arc<str>>, Failure> {
    let Some(binding) = &component.config.tenant else {
        return Ok(None);
    };
    let name = match &binding.source {
        TenantSource::Header(header) => only(request, header).map(str::to_owned),
        TenantSource::Subdomain(domain) => {
            let from_header = || only(request, &HOST)?.parse::<Authority>().ok();
            let authority = request.uri().authority().cloned().or_else(from_header);
            authority.and_then(|authority| {
                Some(authority.host().to_ascii_lowercase().strip_suffix(domain)?.to_owned())
            })
        }
    };
    let unnamed = || Failure::new(Code::BadTenant, "the request does not name one tenant");
    let name = name.filter(|name| !name.is_empty()).ok_or_else(unnamed)?;
    let schema = binding.schema.replacen("{}", &name, 1);
    component.grants.check_schema(&schema).map_err(|error| Failure::new(Code::BadTenant, error))?;
    if schema == "public" {
        return Err(Failure::new(Code::BadTenant, "public is no tenant's schema"));
    }
    Ok(Some(schema.into()))
}

/// The header's value, if there is just one. Of two values, a proxy may have checked only the
/// other.
fn only<'a, B>(request: &'a Request<B>, header: &HeaderName) -> Option<&'a str> {
    let mut values = request.headers().get_all(header).iter();
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}
