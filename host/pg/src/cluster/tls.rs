//! libpq's meanings of `sslmode` and the certificate files, on rustls.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use sha2::{Digest, Sha256, Sha384, Sha512};
use x509_cert::Certificate;
use x509_cert::der::oid::db::{rfc4519, rfc5912};
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use crate::pem::{client_builder, provider, read_certificates, read_key, unreadable};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct TlsSettings {
    pub mode: SslMode,
    pub root_certificate: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl TlsSettings {
    /// Reads the files anew for each connection, so that rotated certificates need no restart.
    pub fn client_config(&self) -> io::Result<ClientConfig> {
        let verifier = Verifier {
            roots: self.roots()?,
            check_name: self.mode == SslMode::VerifyFull,
            algorithms: provider().signature_verification_algorithms,
        };
        let builder =
            client_builder()?.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let Some(certificate) = self.certificate.clone().or_else(|| in_home("postgresql.crt"))
        else {
            return Ok(builder.with_no_client_auth());
        };
        let key = self.key.clone().or_else(|| in_home("postgresql.key"));
        let key = key.ok_or_else(|| io::Error::other("sslcert needs an sslkey"))?;
        let key = read_key(&key)?;
        let config = builder.with_client_auth_cert(read_certificates(&certificate)?, key);
        config.map_err(|error| unreadable(&certificate, error))
    }

    /// As in libpq, a root certificate that exists is checked in every mode.
    fn roots(&self) -> io::Result<Option<Vec<CertificateDer<'static>>>> {
        let required = self.mode >= SslMode::VerifyCa;
        match self.root_certificate.clone().or_else(|| in_home("root.crt")) {
            Some(path) if path == Path::new("system") => {
                Ok(Some(rustls_native_certs::load_native_certs().certs))
            }
            Some(path) if required || path.exists() => read_certificates(&path).map(Some),
            None if required => Err(io::Error::other(
                "this sslmode needs a root certificate; set sslrootcert to a file, or to `system`",
            )),
            _ => Ok(None),
        }
    }
}

fn in_home(name: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(".postgresql").join(name)).filter(|path| path.exists())
}

/// The `tls-server-end-point` value that ties a SCRAM login to this certificate (RFC 5929).
pub(super) fn channel_binding(der: &[u8]) -> Option<Vec<u8>> {
    Some(match Certificate::from_der(der).ok()?.signature_algorithm.oid {
        rfc5912::SHA_1_WITH_RSA_ENCRYPTION
        | rfc5912::SHA_256_WITH_RSA_ENCRYPTION
        | rfc5912::ECDSA_WITH_SHA_256 => Sha256::digest(der).to_vec(),
        rfc5912::SHA_384_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_384 => {
            Sha384::digest(der).to_vec()
        }
        rfc5912::SHA_512_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_512 => {
            Sha512::digest(der).to_vec()
        }
        _ => return None,
    })
}

#[derive(Debug)]
struct Verifier {
    roots: Option<Vec<CertificateDer<'static>>>,
    check_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(roots) = &self.roots else {
            return Ok(ServerCertVerified::assertion());
        };
        let parsed = ParsedCertificate::try_from(leaf)?;
        let details = Certificate::from_der(leaf).map_err(|_| CertificateError::BadEncoding)?;
        // PostgreSQL's manual uses a self-signed server certificate as its own root, which webpki
        // refuses.
        if roots.contains(leaf) {
            let validity = &details.tbs_certificate.validity;
            let valid = validity.not_before.to_unix_duration().as_secs()
                ..=validity.not_after.to_unix_duration().as_secs();
            if !valid.contains(&now.as_secs()) {
                return Err(CertificateError::Expired.into());
            }
        } else {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(roots.iter().cloned());
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &store,
                intermediates,
                now,
                self.algorithms.all,
            )?;
        }
        if self.check_name && !common_name_matches(&details, name) {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        // webpki cannot read a version 1 certificate, so take just the key, which is all that the
        // signature needs.
        let key = Certificate::from_der(certificate)
            .and_then(|details| details.tbs_certificate.subject_public_key_info.to_der());
        match key {
            Ok(key) => crypto::verify_tls13_signature_with_raw_key(
                message,
                &key.into(),
                signature,
                &self.algorithms,
            ),
            Err(_) => {
                crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
            }
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// libpq falls back on the common name when no alternative name is of the host's kind.
fn common_name_matches(certificate: &Certificate, name: &ServerName<'_>) -> bool {
    let certificate = &certificate.tbs_certificate;
    let Ok(alternatives) = certificate.get::<SubjectAltName>() else {
        return false;
    };
    let of_same_kind = |alternative: &GeneralName| {
        matches!(
            (alternative, name),
            (GeneralName::DnsName(_), ServerName::DnsName(_))
                | (GeneralName::IpAddress(_), ServerName::IpAddress(_))
        )
    };
    if alternatives.is_some_and(|(_, names)| names.0.iter().any(of_same_kind)) {
        return false;
    }
    let host = name.to_str();
    let mut attributes = certificate.subject.0.iter().flat_map(|part| part.0.iter());
    attributes.find(|attribute| attribute.oid == rfc4519::CN).is_some_and(|common| {
        match (common.value.value().strip_prefix(b"*."), host.split_once('.')) {
            (Some(domain), Some((_, parent))) => domain.eq_ignore_ascii_case(parent.as_bytes()),
            _ => common.value.value().eq_ignore_ascii_case(host.as_bytes()),
        }
    })
}
