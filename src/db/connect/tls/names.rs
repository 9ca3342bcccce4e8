//! The names in a certificate: whether one is the host's, and whether its issuers may vouch for them.

use std::mem::discriminant;
use std::net::IpAddr;

use x509_cert::der::asn1::Ia5String;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{NameConstraints, SubjectAltName};

use super::certificate::Certificate;

/// libpq's rule: any alternative name may match, and the common name only if no alternative name is
/// of the host's kind.
pub fn check_host(certificate: &Certificate, host: &str) -> Result<(), String> {
    let address = host.parse().ok().map(|address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    let mut has_hosts_kind = false;
    for name in alternative_names(certificate)? {
        let (is_hosts_kind, is_match) = match &name {
            GeneralName::DnsName(pattern) => (address.is_none(), matches(pattern.as_str(), host)),
            GeneralName::IpAddress(octets) => {
                (address.is_some(), address.as_deref() == Some(octets.as_bytes()))
            }
            _ => continue,
        };
        if is_match {
            return Ok(());
        }
        has_hosts_kind |= is_hosts_kind;
    }
    if !has_hosts_kind && common_name(certificate).is_some_and(|pattern| matches(&pattern, host)) {
        return Ok(());
    }
    Err("it is for another host (sslmode=verify-full)".to_owned())
}

/// A leading `*` stands for one label.
fn matches(pattern: &str, host: &str) -> bool {
    let by_wildcard =
        pattern.strip_prefix("*.").zip(host.split_once('.')).is_some_and(|(domain, (label, rest))| {
            !label.is_empty() && !domain.is_empty() && domain.eq_ignore_ascii_case(rest)
        });
    by_wildcard || pattern.eq_ignore_ascii_case(host)
}

fn alternative_names(certificate: &Certificate) -> Result<Vec<GeneralName>, String> {
    Ok(certificate.extension::<SubjectAltName>()?.map(|names| names.0).unwrap_or_default())
}

fn common_name(certificate: &Certificate) -> Option<String> {
    Some(certificate.subject().common_name().ok()??.value().into_owned())
}

/// <https://www.rfc-editor.org/rfc/rfc5280#section-4.2.1.10>. `chain` starts with the server's certificate.
pub fn check_constraints(issuer: &Certificate, chain: &[&Certificate]) -> Result<(), String> {
    let Some(constraints) = issuer.extension::<NameConstraints>()? else { return Ok(()) };
    for (depth, certificate) in chain.iter().enumerate() {
        let mut names = alternative_names(certificate)?;
        if depth == 0 && !names.iter().any(|name| matches!(name, GeneralName::DnsName(_))) {
            let as_host = common_name(certificate).filter(|name| name.contains('.') && !name.contains(' '));
            names.extend(as_host.and_then(|name| Ia5String::new(&name).ok()).map(GeneralName::DnsName));
        }
        if !certificate.subject().is_empty() {
            names.push(GeneralName::DirectoryName(certificate.subject().clone()));
        }
        if !names.iter().all(|name| is_allowed(name, &constraints)) {
            return Err(format!(
                "`{}` may not vouch for the names of `{}`",
                issuer.subject(),
                certificate.subject()
            ));
        }
    }
    Ok(())
}

/// A constraint that cannot be judged counts against the name.
fn is_allowed(name: &GeneralName, constraints: &NameConstraints) -> bool {
    let [permitted, excluded] =
        [&constraints.permitted_subtrees, &constraints.excluded_subtrees].map(|trees| {
            let of_its_kind =
                trees.iter().flatten().filter(|tree| discriminant(&tree.base) == discriminant(name));
            of_its_kind.map(|tree| is_within(name, &tree.base)).collect::<Vec<_>>()
        });
    (permitted.is_empty() || permitted.contains(&Some(true))) && excluded.iter().all(|it| *it == Some(false))
}

fn is_within(name: &GeneralName, base: &GeneralName) -> Option<bool> {
    match (name, base) {
        (GeneralName::DnsName(name), GeneralName::DnsName(base)) => {
            let name = name.as_str().to_ascii_lowercase();
            let base = base.as_str().to_ascii_lowercase();
            let is_whole_labels = |front: &str| {
                front.is_empty() || front.ends_with('.') || base.is_empty() || base.starts_with('.')
            };
            Some(name.strip_suffix(&base).is_some_and(is_whole_labels))
        }
        (GeneralName::IpAddress(address), GeneralName::IpAddress(range)) => {
            let address = address.as_bytes();
            let (network, mask) = range.as_bytes().split_at(range.as_bytes().len() / 2);
            let mut octets = address.iter().zip(network).zip(mask);
            Some(
                address.len() == network.len()
                    && octets.all(|((own, network), mask)| own & mask == network & mask),
            )
        }
        (GeneralName::DirectoryName(name), GeneralName::DirectoryName(base)) => {
            let mut parts = name.iter_rdn().zip(base.iter_rdn());
            Some(
                base.len() <= name.len()
                    && parts.all(|(own, base)| own.to_string().eq_ignore_ascii_case(&base.to_string())),
            )
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_wildcard_stands_for_one_label() {
        for (pattern, host, expected) in [
            ("db.example", "DB.Example", true),
            ("*.example", "db.example", true),
            ("*.example", "a.db.example", false),
            ("*.example", "example", false),
            ("*.example", ".example", false),
            ("d*.example", "db.example", false),
            ("*", "db", false),
            ("db.example\0.other", "db.example", false),
        ] {
            assert_eq!(super::matches(pattern, host), expected, "{pattern} and {host}");
        }
    }
}
