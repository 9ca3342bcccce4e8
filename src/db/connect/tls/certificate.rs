//! An X.509 certificate of any version, and the signatures that its key has made.

use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::SignatureVerificationAlgorithm;
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};
use x509_cert::certificate::{CertificateInner, Raw, TbsCertificateInner};
use x509_cert::der::asn1::{AnyRef, BitStringRef, ObjectIdentifier};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc5912 as oids;
use x509_cert::der::{self, Decode, Encode, Reader, SliceReader};
use x509_cert::name::Name;
use x509_cert::spki::AlgorithmIdentifierRef;

#[allow(deprecated, reason = "ring needs no C++ toolchain")]
pub static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(rustls::crypto::ring::default_provider()));

#[derive(Clone, Debug)]
pub struct Certificate {
    pub der: Vec<u8>,
    parsed: CertificateInner<Raw>,
}

impl Certificate {
    pub fn parse(der: &[u8]) -> Result<Self, String> {
        let parsed = CertificateInner::from_der(der).map_err(|error| format!("it is malformed ({error})"))?;
        Ok(Self { der: der.to_vec(), parsed })
    }

    pub fn fields(&self) -> &TbsCertificateInner<Raw> {
        self.parsed.tbs_certificate()
    }

    pub fn subject(&self) -> &Name {
        self.fields().subject()
    }

    pub fn is_self_issued(&self) -> bool {
        same_name(self.subject(), self.fields().issuer())
    }

    pub fn extension<'c, T: Decode<'c> + AssociatedOid>(&'c self) -> Result<Option<T>, String> {
        match self.fields().get_extension::<T>() {
            Ok(found) => Ok(found.map(|(_critical, extension)| extension)),
            Err(_) => Err(format!("`{}` has a malformed extension {}", self.subject(), T::OID)),
        }
    }

    /// As a SubjectPublicKeyInfo.
    pub fn public_key(&self) -> der::Result<Vec<u8>> {
        self.fields().subject_public_key_info().to_der()
    }

    /// Whether its key signed `document`, which is a certificate or a revocation list.
    pub fn has_signed(&self, document: &[u8]) -> bool {
        let check = || {
            let [body, algorithm, signature] = elements(document).ok()?.try_into().ok()?;
            let algorithm = AnyRef::from_der(algorithm).ok()?.value();
            let signature = BitStringRef::from_der(signature).ok()?.as_bytes()?;
            let all = PROVIDER.signature_verification_algorithms.all.iter();
            let mut named = all.filter(|it| *it.signature_alg_id() == *algorithm);
            Some(named.any(|it| self.verifies(*it, body, signature)))
        };
        check() == Some(true)
    }

    pub fn verifies(
        &self,
        algorithm: &dyn SignatureVerificationAlgorithm,
        message: &[u8],
        signature: &[u8],
    ) -> bool {
        let key = self.fields().subject_public_key_info();
        let key_kind = key.algorithm.to_der().unwrap_or_default();
        AnyRef::from_der(&key_kind).is_ok_and(|kind| *kind.value() == *algorithm.public_key_alg_id())
            && algorithm.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok()
    }

    /// For `tls-server-end-point`: <https://www.rfc-editor.org/rfc/rfc5929#section-4.1>. It has none if
    /// its signature uses no single hash.
    pub fn binding_hash(&self) -> Option<Vec<u8>> {
        let algorithm = self.parsed.signature_algorithm();
        let oid = match algorithm.oid {
            oids::ID_RSASSA_PSS => pss_hash(algorithm.parameters.as_ref()?.value())?,
            other => other,
        };
        Some(match oid {
            oids::MD_5_WITH_RSA_ENCRYPTION
            | oids::SHA_1_WITH_RSA_ENCRYPTION
            | ECDSA_WITH_SHA_1
            | oids::SHA_256_WITH_RSA_ENCRYPTION
            | oids::ECDSA_WITH_SHA_256
            | oids::ID_SHA_256 => Sha256::digest(&self.der).to_vec(),
            oids::SHA_224_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_224 => {
                Sha224::digest(&self.der).to_vec()
            }
            oids::SHA_384_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_384 | oids::ID_SHA_384 => {
                Sha384::digest(&self.der).to_vec()
            }
            oids::SHA_512_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_512 | oids::ID_SHA_512 => {
                Sha512::digest(&self.der).to_vec()
            }
            _ => return None,
        })
    }
}

const ECDSA_WITH_SHA_1: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.4.1");

/// The first of RSA-PSS's parameters is its hash.
fn pss_hash(parameters: &[u8]) -> Option<ObjectIdentifier> {
    let first = AnyRef::decode(&mut SliceReader::new(parameters).ok()?).ok()?;
    Some(AlgorithmIdentifierRef::from_der(first.value()).ok()?.oid)
}

/// The elements of a sequence, each as it was encoded. A signature is over those very bytes.
pub fn elements(sequence: &[u8]) -> der::Result<Vec<&[u8]>> {
    let mut reader = SliceReader::new(AnyRef::from_der(sequence)?.value())?;
    let mut elements = Vec::new();
    while !reader.is_finished() {
        elements.push(reader.tlv_bytes()?);
    }
    Ok(elements)
}

/// Neither case nor the type of a string matters.
pub fn same_name(one: &Name, other: &Name) -> bool {
    one == other || one.to_string().eq_ignore_ascii_case(&other.to_string())
}
