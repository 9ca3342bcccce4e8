//! The `ssl…` parameters, checked and typed.

use rustls::SupportedProtocolVersion;
use rustls::version::{TLS12, TLS13};

use super::files::Source;
use crate::db::connect::parameters::{BOOLEANS, Parameters};

/// From the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: &[(&str, Mode)] = &[
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

#[derive(Clone, Copy, PartialEq)]
pub enum CertificateMode {
    Disable,
    Allow,
    Require,
}

const CERTIFICATE_MODES: &[(&str, CertificateMode)] = &[
    ("disable", CertificateMode::Disable),
    ("allow", CertificateMode::Allow),
    ("require", CertificateMode::Require),
];

/// Each by its minor number.
const VERSIONS: &[(&str, u8)] = &[("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
static SUPPORTED_VERSIONS: [(u8, &SupportedProtocolVersion); 2] = [(2, &TLS12), (3, &TLS13)];

pub struct TlsSettings {
    pub mode: Mode,
    pub(super) uses_system_roots: bool,
    pub(super) roots: Source,
    pub(super) revocation_file: Source,
    pub(super) revocation_folder: Source,
    pub(super) certificate: Source,
    pub(super) key: Source,
    pub(super) certificate_mode: CertificateMode,
    pub(super) is_direct: bool,
    pub(super) sends_name: bool,
    pub(super) versions: Vec<&'static SupportedProtocolVersion>,
}

impl TlsSettings {
    pub fn read(parameters: &Parameters) -> Result<Self, String> {
        let uses_system_roots = parameters.get("sslrootcert") == Some("system");
        let default_mode = if uses_system_roots { Mode::VerifyFull } else { Mode::Prefer };
        let mode = parameters.choice("sslmode", MODES)?.unwrap_or(default_mode);
        if uses_system_roots && mode != Mode::VerifyFull {
            return Err("sslrootcert=system needs sslmode=verify-full".to_owned());
        }
        let is_direct =
            parameters.choice("sslnegotiation", &[("postgres", false), ("direct", true)])? == Some(true);
        if is_direct && mode < Mode::Require {
            return Err("sslnegotiation=direct needs sslmode=require, or stronger".to_owned());
        }
        let source = |name, default: Option<&str>| {
            let in_home = default.and_then(|file| parameters.in_home(".postgresql").map(|it| it.join(file)));
            Source::new(name, parameters.get(name), in_home)
        };
        Ok(Self {
            mode,
            uses_system_roots,
            roots: source("sslrootcert", Some("root.crt")),
            revocation_file: source("sslcrl", parameters.get("sslcrldir").is_none().then_some("root.crl")),
            revocation_folder: source("sslcrldir", None),
            certificate: source("sslcert", Some("postgresql.crt")),
            key: source("sslkey", Some("postgresql.key")),
            certificate_mode: parameters
                .choice("sslcertmode", CERTIFICATE_MODES)?
                .unwrap_or(CertificateMode::Allow),
            is_direct,
            sends_name: parameters.choice("sslsni", BOOLEANS)?.unwrap_or(true),
            versions: versions(parameters)?,
        })
    }

    pub fn must_identify(&self) -> bool {
        self.certificate_mode == CertificateMode::Require
    }

    /// As for libpq, a file of roots is checked against in every mode, if it is there.
    pub(super) fn verifies(&self) -> bool {
        self.mode >= Mode::VerifyCa || self.roots.exists()
    }

    /// What libpq passes over in silence.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.mode == Mode::Disable {
            return warnings;
        }
        if self.roots.is_given() && !self.verifies() {
            warnings
                .push(format!("{} does not exist, so the server's certificate is not checked", self.roots));
        }
        if self.certificate.is_given() && !self.certificate.exists() {
            warnings.push(format!("{} does not exist, so no client certificate is sent", self.certificate));
        }
        for lists in [&self.revocation_file, &self.revocation_folder] {
            if lists.is_given() && !self.verifies() {
                warnings.push(format!("{lists} has no effect without sslrootcert"));
            }
        }
        warnings
    }
}

fn versions(parameters: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let bound = |name| parameters.get(name).map_or(Ok(None), |_| parameters.choice(name, VERSIONS));
    let lowest = bound("ssl_min_protocol_version")?.unwrap_or(u8::MIN);
    let highest = bound("ssl_max_protocol_version")?.unwrap_or(u8::MAX);
    let allowed = SUPPORTED_VERSIONS.iter().filter(|(minor, _)| (lowest..=highest).contains(minor));
    let versions: Vec<_> = allowed.map(|(_, version)| *version).collect();
    if versions.is_empty() {
        return Err(
            "ssl_min_protocol_version and ssl_max_protocol_version must allow TLSv1.2 or TLSv1.3".to_owned()
        );
    }
    Ok(versions)
}
