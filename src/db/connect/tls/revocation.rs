//! Revocation lists. Once there are any, each certificate of a chain needs a current one from its issuer.

use std::time::Duration;

use rustls::pki_types::CertificateRevocationListDer;
use x509_cert::certificate::Raw;
use x509_cert::crl::RevokedCert;
use x509_cert::der::Decode;
use x509_cert::der::asn1::AnyRef;
use x509_cert::ext::Extensions;
use x509_cert::name::Name;
use x509_cert::time::Time;

use super::certificate::{Certificate, elements, same_name};
use super::files::Source;
use super::settings::TlsSettings;

const INTEGER_TAG: u8 = 0x02;
const SEQUENCE_TAG: u8 = 0x30;
const EXTENSIONS_TAG: u8 = 0xa0;

#[derive(Debug)]
pub struct RevocationList {
    der: Vec<u8>,
    issuer: Name,
    issued: Duration,
    expires: Option<Duration>,
    revoked: Vec<RevokedCert<Raw>>,
    /// A critical extension narrows a list, so that to be absent from it proves nothing.
    is_partial: bool,
}

/// `None` if no lists are named, and there is no default one.
pub fn load(settings: &TlsSettings) -> Result<Option<Vec<RevocationList>>, String> {
    let file = &settings.revocation_file;
    let folder = &settings.revocation_folder;
    let has_file = file.is_given() || file.exists();
    let mut lists = if has_file { read(file)? } else { Vec::new() };
    if let Some(path) = folder.path() {
        for entry in path.read_dir().map_err(|error| format!("{folder}: {error}"))?.flatten() {
            // `openssl rehash` names them HASH.r0, HASH.r1 and so on.
            let path = entry.path();
            let number = path.extension().and_then(|it| it.to_str()?.strip_prefix('r')?.parse::<u32>().ok());
            if number.is_some() {
                lists.extend(read(&Source::new("sslcrldir", None, Some(path)))?);
            }
        }
    }
    Ok((has_file || folder.is_given()).then_some(lists))
}

fn read(source: &Source) -> Result<Vec<RevocationList>, String> {
    let sections: Vec<CertificateRevocationListDer> = source.sections("revocation list")?;
    sections.iter().map(|der| parse(der).ok_or_else(|| format!("{source} is malformed"))).collect()
}

/// Field by field, since x509-cert reads no list of version 1, which is what `openssl ca` makes by default.
fn parse(der: &[u8]) -> Option<RevocationList> {
    let body = *elements(der).ok()?.first()?;
    let mut fields = elements(body).ok()?.into_iter().peekable();
    let _version = fields.next_if(|field| field.starts_with(&[INTEGER_TAG]));
    let _algorithm = fields.next()?;
    let issuer = Name::from_der(fields.next()?).ok()?;
    let time = |field: &[u8]| Time::from_der(field).ok().map(|time| time.to_unix_duration());
    let issued = time(fields.next()?)?;
    let expires = fields.next_if(|field| time(field).is_some()).and_then(time);
    let revoked = match fields.next_if(|field| field.starts_with(&[SEQUENCE_TAG])) {
        Some(field) => Vec::from_der(field).ok()?,
        None => Vec::new(),
    };
    let extensions = match fields.next_if(|field| field.starts_with(&[EXTENSIONS_TAG])) {
        Some(field) => Extensions::from_der(AnyRef::from_der(field).ok()?.value()).ok()?,
        None => Vec::new(),
    };
    let is_partial = extensions.iter().any(|extension| extension.critical);
    fields.next().is_none().then(|| RevocationList {
        der: der.to_vec(),
        issuer,
        issued,
        expires,
        revoked,
        is_partial,
    })
}

/// `chain` runs from the server's certificate to a root, which is its own issuer.
pub fn check(chain: &[&Certificate], lists: &[RevocationList], now: Duration) -> Result<(), String> {
    let issuers = chain.iter().skip(1).chain(chain.last());
    for (certificate, issuer) in chain.iter().zip(issuers) {
        let is_issuers = |list: &&RevocationList| {
            same_name(&list.issuer, issuer.subject()) && issuer.has_signed(&list.der)
        };
        let lists: Vec<_> = lists.iter().filter(is_issuers).collect();
        let serial_number = certificate.fields().serial_number();
        if lists.iter().flat_map(|list| &list.revoked).any(|entry| entry.serial_number == *serial_number) {
            return Err(format!("`{}` is revoked", certificate.subject()));
        }
        let is_current =
            |list: &RevocationList| list.issued <= now && list.expires.is_none_or(|end| now <= end);
        if !lists.iter().any(|list| is_current(list) && !list.is_partial) {
            return Err(format!("there is no current, complete revocation list of `{}`", issuer.subject()));
        }
    }
    Ok(())
}
