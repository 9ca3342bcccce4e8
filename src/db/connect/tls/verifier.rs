//! Judges the server during a handshake. In every mode it must prove that it holds its certificate's
//! key, which is what channel binding rests on.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, OtherError, SignatureScheme};

use super::certificate::{Certificate, PROVIDER};
use super::chain::Search;
use super::names;
use super::revocation::{self, RevocationList};
use super::settings::{Mode, TlsSettings};

/// `SSL_CERT_FILE` and `SSL_CERT_DIR` say where they are, as they do for OpenSSL.
static SYSTEM_ROOTS: LazyLock<Vec<Certificate>> =
    LazyLock::new(|| readable(&rustls_native_certs::load_native_certs().certs));

#[derive(Debug, Default)]
pub struct Verifier {
    /// With none, any certificate will do.
    roots: Option<Cow<'static, [Certificate]>>,
    revocations: Option<Vec<RevocationList>>,
    /// The name that the certificate must have, if any.
    host: Option<String>,
}

impl Verifier {
    pub fn load(host: Option<&str>, settings: &TlsSettings) -> Result<Self, String> {
        if !settings.verifies() {
            return Ok(Self::default());
        }
        let uses_system =
            settings.uses_system_roots || !(settings.roots.is_given() || settings.roots.exists());
        let roots = if uses_system {
            Cow::Borrowed(SYSTEM_ROOTS.as_slice())
        } else {
            Cow::Owned(readable(&settings.roots.sections("certificate")?))
        };
        // Anyone can get a certificate from a public authority, so only its name proves anything.
        let host = if uses_system || settings.mode == Mode::VerifyFull {
            Some(
                host.ok_or("to verify the server, give its name in `host` as well as `hostaddr`")?.to_owned(),
            )
        } else {
            None
        };
        Ok(Self { roots: Some(roots), revocations: revocation::load(settings)?, host })
    }

    fn verify(&self, server: &[u8], intermediates: &[CertificateDer], now: Duration) -> Result<(), String> {
        let Some(roots) = &self.roots else { return Ok(()) };
        let server = Certificate::parse(server)?;
        let intermediates = readable(intermediates);
        Search { roots, intermediates: &intermediates, revocations: self.revocations.as_deref(), now }
            .verify(&server)?;
        self.host.as_ref().map_or(Ok(()), |host| names::check_host(&server, host))
    }
}

/// One that cannot be parsed vouches for nothing, and does not spoil the rest.
fn readable(certificates: &[CertificateDer]) -> Vec<Certificate> {
    certificates.iter().filter_map(|der| Certificate::parse(der).ok()).collect()
}

fn refusal(cause: impl ToString) -> Error {
    let cause: Box<dyn std::error::Error + Send + Sync> = cause.to_string().into();
    CertificateError::Other(OtherError(Arc::from(cause))).into()
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        server: &CertificateDer,
        intermediates: &[CertificateDer],
        _name: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify(server, intermediates, Duration::from_secs(now.as_secs())).map_err(refusal)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        server: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let server = Certificate::parse(server).map_err(refusal)?;
        let schemes = PROVIDER.signature_verification_algorithms.mapping.iter();
        let mut algorithms = schemes.filter(|(scheme, _)| *scheme == signed.scheme).flat_map(|(_, all)| *all);
        if algorithms.any(|algorithm| server.verifies(*algorithm, message, signed.signature())) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        server: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = Certificate::parse(server).map_err(refusal)?.public_key().map_err(refusal)?;
        let algorithms = &PROVIDER.signature_verification_algorithms;
        rustls::crypto::verify_tls13_signature_with_raw_key(message, &key.into(), signed, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}
