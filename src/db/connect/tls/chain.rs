//! Looks for a chain from a server's certificate to a root: <https://www.rfc-editor.org/rfc/rfc5280#section-6>.
//!
//! As for OpenSSL, a chain ends only at a self-signed certificate that is among the roots. The others
//! among them may serve as its links. Certificate policies are not evaluated.

use std::time::Duration;

use x509_cert::Version;
use x509_cert::der::asn1::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5280 as oids;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage};

use super::certificate::{Certificate, same_name};
use super::names;
use super::revocation::{self, RevocationList};

/// Bounds the work that a server can cause with certificates that sign each other.
const MAX_SIGNATURES: usize = 100;

/// The extensions that may be marked critical.
const UNDERSTOOD: [ObjectIdentifier; 7] = [
    oids::ID_CE_BASIC_CONSTRAINTS,
    oids::ID_CE_KEY_USAGE,
    oids::ID_CE_EXT_KEY_USAGE,
    oids::ID_CE_SUBJECT_ALT_NAME,
    oids::ID_CE_NAME_CONSTRAINTS,
    oids::ID_CE_CERTIFICATE_POLICIES,
    oids::ID_CE_CRL_DISTRIBUTION_POINTS,
];

pub struct Search<'c> {
    pub roots: &'c [Certificate],
    /// What the server sent beside its own.
    pub intermediates: &'c [Certificate],
    /// With none, revocation is not checked.
    pub revocations: Option<&'c [RevocationList]>,
    /// Since 1970.
    pub now: Duration,
}

impl<'c> Search<'c> {
    pub fn verify(&self, server: &'c Certificate) -> Result<(), String> {
        let is_usable =
            |usage: KeyUsage| usage.digital_signature() || usage.key_encipherment() || usage.key_agreement();
        if !server.extension()?.is_none_or(is_usable) {
            return Err("its key is not meant for TLS".to_owned());
        }
        let mut signatures_left = MAX_SIGNATURES;
        self.extend(&[], server, &mut signatures_left)
    }

    /// Goes on from `last`, which has signed the end of `below`.
    fn extend(
        &self,
        below: &[&'c Certificate],
        last: &'c Certificate,
        signatures_left: &mut usize,
    ) -> Result<(), String> {
        self.check_alone(last)?;
        let chain = [below, &[last]].concat();
        if self.is_anchor(last) {
            return self.revocations.map_or(Ok(()), |lists| revocation::check(&chain, lists, self.now));
        }
        let mut failure = format!("its issuer `{}` is not trusted (sslrootcert)", last.fields().issuer());
        for issuer in self.roots.iter().chain(self.intermediates) {
            if !same_name(issuer.subject(), last.fields().issuer())
                || chain.iter().any(|it| it.der == issuer.der)
            {
                continue;
            }
            *signatures_left = signatures_left.checked_sub(1).ok_or("its chain is too tangled")?;
            if !issuer.has_signed(&last.der) {
                failure =
                    format!("a signature of `{}` is wrong, or of an unsupported kind", issuer.subject());
                continue;
            }
            match self
                .check_issuer(issuer, &chain)
                .and_then(|()| self.extend(&chain, issuer, signatures_left))
            {
                Ok(()) => return Ok(()),
                Err(cause) => failure = cause,
            }
        }
        Err(failure)
    }

    fn is_anchor(&self, certificate: &Certificate) -> bool {
        certificate.is_self_issued() && self.roots.iter().any(|root| root.der == certificate.der)
    }

    /// What must hold for each certificate of a chain.
    fn check_alone(&self, certificate: &Certificate) -> Result<(), String> {
        let name = certificate.subject();
        let validity = certificate.fields().validity();
        if self.now < validity.not_before.to_unix_duration() {
            return Err(format!("`{name}` is not valid until {}", validity.not_before));
        }
        if self.now > validity.not_after.to_unix_duration() {
            return Err(format!("`{name}` expired at {}", validity.not_after));
        }
        let mut extensions = certificate.fields().extensions().into_iter().flatten();
        if let Some(unknown) = extensions.find(|it| it.critical && !UNDERSTOOD.contains(&it.extn_id)) {
            return Err(format!("`{name}` has the unknown critical extension {}", unknown.extn_id));
        }
        let purposes = certificate.extension::<ExtendedKeyUsage>()?;
        if purposes.is_some_and(|purposes| !purposes.0.contains(&oids::ID_KP_SERVER_AUTH)) {
            return Err(format!("`{name}` is not meant for a server"));
        }
        Ok(())
    }

    /// Whether `issuer` may vouch for `chain`, which starts with the server's certificate.
    fn check_issuer(&self, issuer: &Certificate, chain: &[&Certificate]) -> Result<(), String> {
        let name = issuer.subject();
        let constraints = issuer.extension::<BasicConstraints>()?;
        let usage = issuer.extension::<KeyUsage>()?;
        let is_authority = match &constraints {
            Some(constraints) => constraints.ca,
            // Only a root is excused from saying so.
            None => self.is_anchor(issuer) && (issuer.fields().version() == Version::V1 || usage.is_some()),
        };
        if !is_authority || usage.is_some_and(|usage| !usage.key_cert_sign()) {
            return Err(format!("`{name}` may not sign certificates"));
        }
        let authorities_below = chain.iter().skip(1).filter(|it| !it.is_self_issued()).count();
        let most = constraints.and_then(|constraints| constraints.path_len_constraint);
        if most.is_some_and(|most| authorities_below > usize::from(most)) {
            return Err(format!("the chain is longer than `{name}` allows"));
        }
        names::check_constraints(issuer, chain)
    }
}
