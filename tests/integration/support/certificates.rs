//! Certificates, and a project that serves HTTPS.

use std::path::Path;
use std::process::Command;

use super::*;

/// Writes `NAME.crt` and `NAME.key`, signed by `issuer` or else by itself.
pub fn certificate(
    folder: &Path,
    name: &str,
    subject: &str,
    issuer: Option<&str>,
    alternative: Option<&str>,
) {
    let mut line = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={subject} \
         -out {name}.crt -keyout {name}.key"
    );
    line.extend(
        issuer.map(|ca| format!(" -CA {ca}.crt -CAkey {ca}.key -addext basicConstraints=CA:FALSE")),
    );
    line.extend(alternative.map(|name| format!(" -addext subjectAltName={name}")));
    let output =
        Command::new("openssl").args(line.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// The stock guest behind HTTPS. The project has no certificate yet.
pub fn https_project() -> Project {
    let https = "[https]\nlisten = '127.0.0.1:0'\ncertificate = 'site.crt'\nkey = 'site.key'";
    project(&format!("{https}\n[component.stock]\nsource = {:?}", guest("tests/guests/stock")))
}

/// Writes a new root `ISSUER.crt`, and a certificate from that root for an [`https_project`].
pub fn issue_site_certificate(project: &Project, issuer: &str) {
    certificate(project.path(), issuer, issuer, None, None);
    certificate(project.path(), "site", "site", Some(issuer), Some("IP:127.0.0.1"));
}
