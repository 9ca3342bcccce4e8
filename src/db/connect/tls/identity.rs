//! The client's certificate and key.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustls::SignatureScheme;
use rustls::client::ResolvesClientCert;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::certificate::{Certificate, PROVIDER};
use super::files::Source;
use super::settings::{CertificateMode, TlsSettings};

const ROOT: u32 = 0;
/// The permissions that a key may not have. One that root owns may be read by its group.
const FORBIDDEN: u32 = 0o077;
const FORBIDDEN_FOR_ROOT: u32 = 0o037;

#[derive(Debug, Default)]
pub struct Identity {
    certified: Option<Arc<CertifiedKey>>,
    was_asked_for: AtomicBool,
}

impl Identity {
    pub fn load(settings: &TlsSettings) -> Result<Self, String> {
        if settings.certificate_mode == CertificateMode::Disable || !settings.certificate.exists() {
            return Ok(Self::default());
        }
        let chain: Vec<CertificateDer> = settings.certificate.sections("certificate")?;
        let key = PROVIDER.key_provider.load_private_key(private_key(&settings.key)?);
        let key = key.map_err(|error| format!("{}: {error}", settings.key))?;
        // rustls's own comparison refuses a version 1 certificate.
        let certified_key = chain.first().and_then(|der| Certificate::parse(der).ok()?.public_key().ok());
        if key.public_key().is_some_and(|public| Some(&*public) != certified_key.as_deref()) {
            return Err(format!("{} is not the key of {}", settings.key, settings.certificate));
        }
        Ok(Self { certified: Some(Arc::new(CertifiedKey::new(chain, key))), ..Self::default() })
    }

    pub fn was_sent(&self) -> bool {
        self.has_certs() && self.was_asked_for.load(Ordering::Relaxed)
    }
}

fn private_key(source: &Source) -> Result<PrivateKeyDer<'static>, String> {
    let bytes = source.read()?;
    if let Some(metadata) = source.path().and_then(|path| path.metadata().ok()) {
        let forbidden = if metadata.uid() == ROOT { FORBIDDEN_FOR_ROOT } else { FORBIDDEN };
        if metadata.mode() & forbidden != 0 {
            return Err(format!("others have access to {source}: chmod 600, or 640 if root owns it"));
        }
    }
    let text = String::from_utf8_lossy(&bytes);
    if text.contains("BEGIN ENCRYPTED") || text.contains("4,ENCRYPTED") {
        return Err(format!(
            "{source} is encrypted, and sslpassword is not supported: decrypt it with `openssl pkey`"
        ));
    }
    let key = PrivateKeyDer::from_pem_slice(&bytes).ok().or_else(|| PrivateKeyDer::try_from(bytes).ok());
    key.ok_or_else(|| format!("{source} holds no private key"))
}

impl ResolvesClientCert for Identity {
    fn resolve(&self, _issuers: &[&[u8]], _schemes: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_asked_for.store(true, Ordering::Relaxed);
        self.certified.clone()
    }

    fn has_certs(&self) -> bool {
        self.certified.is_some()
    }
}
