//! An entry of `allow_http`.

use http::Uri;
use toml::de::DeValue;

use super::values;

/// A scheme, host and port that a guest may call. The host may be `*`, or start with `*.`.
#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub(crate) secure: bool,
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl Origin {
    /// The origin of an `http` or `https` URL that has no credentials.
    pub fn of(uri: &Uri) -> Option<Self> {
        let (secure, default_port) = match uri.scheme_str()? {
            "http" => (false, 80),
            "https" => (true, 443),
            _ => return None,
        };
        let authority = uri.authority()?;
        // An unreadable port must not pass for the default one.
        let port = match authority.as_str().strip_prefix(authority.host())? {
            "" => default_port,
            port => port.strip_prefix(':')?.parse().ok()?,
        };
        Some(Self { secure, host: authority.host().to_ascii_lowercase(), port })
    }

    pub(crate) fn is_pattern(&self) -> bool {
        self.host.contains('*')
    }

    pub(crate) fn allows(&self, called: &Self) -> bool {
        let has_host = match self.host.strip_prefix('*') {
            Some(domain) => called.host.strip_suffix(domain).is_some_and(|start| !start.is_empty()),
            None => self.host == called.host,
        };
        has_host && (self.secure, self.port) == (called.secure, called.port) && !called.is_pattern()
    }
}

pub(super) fn read(value: &DeValue<'_>) -> Result<Origin, String> {
    let uri = values::text(value)?
        .parse::<Uri>()
        .ok()
        .filter(|uri| uri.path() == "/" && uri.query().is_none());
    let is_sound = |origin: &Origin| {
        origin.host == "*" || !origin.host.strip_prefix("*.").unwrap_or(&origin.host).contains('*')
    };
    let examples = r#""https://api.example.com" or "https://*.example.com""#;
    let origin = uri.as_ref().and_then(Origin::of).filter(is_sound);
    origin.ok_or_else(|| format!("expected an origin with no path, such as {examples}"))
}

#[cfg(test)]
mod tests {
    use super::Origin;

    #[test]
    fn a_wildcard_stands_for_whole_labels() {
        let origin = |url: &str| Origin::of(&url.parse().unwrap()).unwrap();
        let allows = |url| origin("https://*.example.com").allows(&origin(url));
        assert!(allows("https://a.example.com") && allows("https://a.B.example.com:443/x"));
        for url in [
            "https://example.com",
            "https://badexample.com",
            "https://a.example.com.test",
            "http://a.example.com",
            "https://a.example.com:444",
            "https://*.example.com",
        ] {
            assert!(!allows(url), "{url}");
        }
    }
}
