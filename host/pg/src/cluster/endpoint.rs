//! Where one node is and how to log in to it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio_postgres::config::ChannelBinding;

use super::dialects::Keywords;
use super::tls::{SslMode, TlsSettings};
use super::{ConninfoError, conninfo};

/// The address and credentials of one node. `Display` and `Debug` show only the address.
#[derive(Clone, PartialEq, Eq)]
pub struct Endpoint {
    /// A name, an IP address, or the folder of a Unix socket.
    pub(super) host: String,
    /// Dialled in place of `host`, which then only names the certificate.
    pub(super) hostaddr: Option<String>,
    pub(super) port: u16,
    pub(super) login: tokio_postgres::Config,
    pub(super) tls: TlsSettings,
    pub(super) connect_timeout: Duration,
    pub(super) password_file: Option<PathBuf>,
    /// The connection string has `pgbouncer=true`, Prisma's mark of a transaction pooler.
    #[doc(hidden)]
    pub is_pooler: bool,
}

impl Endpoint {
    /// Reads a libpq URL or keyword string, giving one endpoint for each host in it.
    pub fn parse(text: &str) -> Result<Vec<Self>, ConninfoError> {
        Self::from_keywords(conninfo::parse(text)?)
    }

    /// As [`parse`](Self::parse), with the `PG…` variables and `~/.pgpass` as defaults.
    pub fn parse_with_environment(text: &str) -> Result<Vec<Self>, ConninfoError> {
        let mut keywords = conninfo::parse(text)?;
        super::environment::complete(&mut keywords);
        Self::from_keywords(keywords)
    }

    fn from_keywords(mut keywords: Keywords) -> Result<Vec<Self>, ConninfoError> {
        let mut list = |keyword| -> Vec<String> {
            let values = keywords.remove(keyword).unwrap_or_default();
            values.split(',').map(|value| value.trim().to_owned()).collect()
        };
        let (hosts, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
        // Such a host is a whole .NET string that was not split, and would be logged with its
        // password.
        if hosts.iter().chain(&addresses).any(|host| host.contains(';') && host.contains('=')) {
            return Err(ConninfoError::Form);
        }
        let count = hosts.len().max(addresses.len());
        if ports.len() != 1 && ports.len() != count {
            return Err(expected("port", "one port, or one for each host"));
        }
        let ports = ports.iter().map(|port| match port.as_str() {
            "" => Ok(5432),
            port => port.parse().map_err(|_| expected("port", "a number up to 65535")),
        });
        let ports = ports.collect::<Result<Vec<u16>, _>>()?;
        let login = take_login(&mut keywords)?;
        let tls = take_tls(&mut keywords)?;
        let connect_timeout =
            match keywords.remove("connect_timeout").map(|text| text.parse::<u32>()) {
                None | Some(Ok(0)) => Duration::from_secs(5),
                Some(Ok(seconds)) => Duration::from_secs(seconds.into()),
                Some(Err(_)) => return Err(expected("connect_timeout", "a number of seconds")),
            };
        let password_file = keywords.remove("passfile").map(PathBuf::from);
        let is_pooler = keywords.remove("pgbouncer").is_some_and(|flag| flag == "true");
        if let Some((keyword, value)) = keywords.pop_first() {
            // Name only a plausible keyword, as anything else may be a piece of a password.
            let plain =
                keyword.chars().all(|c| c.is_ascii_lowercase() || c == '_') && !value.contains('@');
            return Err(if plain {
                ConninfoError::Keyword(keyword)
            } else {
                ConninfoError::Unescaped
            });
        }
        let given = |values: &[String], index: usize| {
            values.get(index).filter(|value| !value.is_empty()).cloned()
        };
        let endpoints = (0..count).map(|index| Self {
            host: given(&hosts, index)
                .or(given(&addresses, index))
                .unwrap_or_else(default_socket_folder),
            hostaddr: given(&addresses, index),
            port: ports[index % ports.len()],
            login: login.clone(),
            tls: tls.clone(),
            connect_timeout,
            password_file: password_file.clone(),
            is_pooler,
        });
        Ok(endpoints.collect())
    }

    /// The role to log in as, if the string names one.
    pub fn user(&self) -> Option<&str> {
        self.login.get_user()
    }

    /// The database to connect to: the one that the string names, or else the role's name.
    pub fn database(&self) -> Option<&str> {
        self.login.get_dbname().or(self.user())
    }

    /// The same node and credentials, for another database.
    pub fn with_database(&self, name: &str) -> Self {
        let mut endpoint = self.clone();
        endpoint.login.dbname(name);
        endpoint
    }

    /// This endpoint, with a server setting that is sent at login.
    #[doc(hidden)]
    pub fn with_setting(&self, name: &str, value: &str) -> Self {
        let (mut endpoint, mut options) =
            (self.clone(), self.login.get_options().unwrap_or_default().to_owned());
        super::dialects::add_setting(&mut options, name, value);
        endpoint.login.options(options);
        endpoint
    }

    /// The value that this endpoint gives the server setting `name` at login.
    #[doc(hidden)]
    pub fn setting(&self, name: &str) -> Option<String> {
        super::dialects::find_setting(self.login.get_options()?, name)
    }

    /// This endpoint, named so that `pg_stat_activity` shows its connections as `txhost-TASK`.
    pub(super) fn for_task(&self, task: &str) -> Self {
        let mut endpoint = self.clone();
        endpoint.login.application_name(format!("txhost-{task}"));
        endpoint
    }

    /// Replaces each certificate's path with what `resolve` makes of it.
    #[doc(hidden)]
    pub fn resolve_paths(&mut self, resolve: impl Fn(&Path) -> PathBuf) {
        let tls = &mut self.tls;
        for path in
            [&mut tls.root_certificate, &mut tls.certificate, &mut tls.key].into_iter().flatten()
        {
            if path != Path::new("system") {
                *path = resolve(path);
            }
        }
    }

    /// The password from the password file, unless the string has one. The file is read for each
    /// login, so that a new password needs no restart.
    pub(super) fn stored_password(&self) -> Result<Option<String>, String> {
        let has_none = self.login.get_password().is_none_or(<[u8]>::is_empty);
        let Some(file) = self.password_file.as_ref().filter(|_| has_none) else { return Ok(None) };
        let own_name = || Some(nix::unistd::User::from_uid(nix::unistd::geteuid()).ok()??.name);
        let user = self.user().map(str::to_owned).or_else(own_name).unwrap_or_default();
        let host = if self.host == default_socket_folder() { "localhost" } else { &self.host };
        let database = self.database().unwrap_or(&user);
        super::environment::password(file, [host, &self.port.to_string(), database, &user])
    }

    pub(super) fn is_loopback(&self) -> bool {
        let address = self.hostaddr.as_ref().unwrap_or(&self.host);
        address == "localhost"
            || address.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback())
    }

    pub(super) fn unix_socket(&self) -> Option<PathBuf> {
        let folder = Path::new(&self.host);
        folder.is_absolute().then(|| folder.join(format!(".s.PGSQL.{}", self.port)))
    }
}

fn expected(keyword: &'static str, expected: &'static str) -> ConninfoError {
    ConninfoError::Value { keyword, expected }
}

fn default_socket_folder() -> String {
    let debian = "/var/run/postgresql";
    if Path::new(debian).is_dir() { debian } else { "/tmp" }.to_owned()
}

fn take_login(keywords: &mut Keywords) -> Result<tokio_postgres::Config, ConninfoError> {
    let mut login = tokio_postgres::Config::new();
    login.application_name(keywords.remove("application_name").unwrap_or("txhost".into()));
    keywords.remove("user").map(|user| login.user(user));
    keywords.remove("password").map(|password| login.password(password));
    keywords.remove("dbname").map(|name| login.dbname(name));
    keywords.remove("options").map(|options| login.options(options));
    login.channel_binding(match keywords.remove("channel_binding").as_deref() {
        Some("disable") => ChannelBinding::Disable,
        Some("prefer") | None => ChannelBinding::Prefer,
        Some("require") => ChannelBinding::Require,
        Some(_) => return Err(expected("channel_binding", "disable, prefer or require")),
    });
    Ok(login)
}

fn take_tls(keywords: &mut Keywords) -> Result<TlsSettings, ConninfoError> {
    let mode = keywords.remove("sslmode");
    let mut path =
        |keyword| keywords.remove(keyword).filter(|path| !path.is_empty()).map(PathBuf::from);
    let (root_certificate, certificate, key) =
        (path("sslrootcert"), path("sslcert"), path("sslkey"));
    let system_roots = root_certificate.as_deref() == Some(Path::new("system"));
    let mode = match mode.as_deref() {
        Some("verify-full") => SslMode::VerifyFull,
        None if system_roots => SslMode::VerifyFull,
        Some(_) if system_roots => {
            return Err(expected("sslmode", "verify-full with sslrootcert=system"));
        }
        Some("disable") => SslMode::Disable,
        Some("allow") => SslMode::Allow,
        Some("prefer") | None => SslMode::Prefer,
        Some("require") => SslMode::Require,
        Some("verify-ca") => SslMode::VerifyCa,
        Some(_) => {
            let modes = "disable, allow, prefer, require, verify-ca or verify-full";
            return Err(expected("sslmode", modes));
        }
    };
    Ok(TlsSettings { mode, root_certificate, certificate, key })
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hostaddr.as_ref().unwrap_or(&self.host) {
            ipv6 if ipv6.contains(':') => write!(f, "[{ipv6}]:{}", self.port),
            host => write!(f, "{host}:{}", self.port),
        }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(text: &str) -> Vec<String> {
        Endpoint::parse(text).unwrap().iter().map(ToString::to_string).collect()
    }

    #[test]
    fn every_spelling_of_one_node_is_the_same_endpoint() {
        let expected =
            Endpoint::parse(r"host=db port=6432 user=app password='p@/ \'x' dbname=shop").unwrap();
        assert_eq!(expected[0].login.get_password(), Some(&b"p@/ 'x"[..]));
        for text in [
            "postgres://app:p%40%2F%20'x@db:6432/shop",
            "postgresql://app:p@%2F%20'x@db:6432/shop",
            " postgresql+asyncpg://app:p%40%2F%20'x@db:6432/shop\n",
            "postgres:///shop?host=db&port=6432&user=app&password=p%40%2F%20'x",
            r"host = db  port = '6432' user=app password=p@/\ \'x dbname=shop",
        ] {
            assert_eq!(Endpoint::parse(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn other_tools_strings_mean_what_they_do_there() {
        for (theirs, ours) in [
            (
                "jdbc:postgresql://db/shop?user=app&password=a+b%2B&ssl=true&prepareThreshold=0",
                "password='a b+' sslmode=verify-full",
            ),
            (
                "jdbc:postgresql://db/shop?user=app&currentSchema=a,b&ApplicationName=x",
                "options='-c search_path=a,b' application_name=x",
            ),
            (
                "postgres://app@db/shop?schema=public&connection_limit=5&pool_timeout=2&supa=base-pooler.x",
                "",
            ),
            (
                "postgres://app@db/shop?schema=Shop&sslaccept=strict&sslcert=ca.pem",
                r#"options='-c search_path="Shop"' sslmode=verify-full sslrootcert=ca.pem"#,
            ),
            (
                "postgres://app@db/shop?sslmode=no-verify&client_encoding=utf8&sslsni=1&gssencmode=disable",
                "sslmode=require",
            ),
            (
                "postgres://app@db/shop?options=endpoint%3Dep-1&statement_timeout=5s",
                "options='endpoint=ep-1 -c statement_timeout=5s'",
            ),
            (
                r#"Server=db;Database=shop;User Id=app;Password="a;b";Ssl Mode=VerifyCA;"#,
                "password=a;b sslmode=verify-ca",
            ),
        ] {
            let ours = Endpoint::parse(&format!("host=db dbname=shop user=app {ours}")).unwrap();
            assert!(Endpoint::parse(theirs).unwrap() == ours, "{theirs}");
        }
        for keyword in ["gssencmode=require", "require_auth=md5", "sslcrl=a.crl", "unknownOption=1"]
        {
            let refusal = Endpoint::parse(&format!("postgres://db/shop?{keyword}")).unwrap_err();
            assert!(matches!(refusal, ConninfoError::Keyword(_)), "{keyword}");
        }
    }

    #[test]
    fn several_hosts_give_several_endpoints() {
        assert_eq!(
            addresses("postgres://a,b:6000,[::1]:7000/x"),
            ["a:5432", "b:6000", "[::1]:7000"]
        );
        assert_eq!(addresses("host=a,b port=6000"), ["a:6000", "b:6000"]);
        assert_eq!(addresses("postgres://%2Frun%2Fpg/x"), ["/run/pg:5432"]);
    }

    #[test]
    fn errors_never_quote_the_password() {
        for text in [
            "postgres://app:hunter/two@db/shop",
            "postgres://app:12?hunter@db/shop",
            "postgres://app:hunter@db/shop?sslmode=maybe",
            "mysql://app:hunter@db/shop",
            "password=my hunter host=db",
            "password='hunter",
            "port=1 host=db;password=hunter",
            "postgres://app:12?hunter=x@db/shop",
            "hunter",
        ] {
            let message = Endpoint::parse(text).unwrap_err().to_string();
            assert!(!message.contains("hunter"), "{message}");
        }
    }
}
