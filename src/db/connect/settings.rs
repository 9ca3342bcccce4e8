//! The parameters that hold for every host, checked and typed.

use std::path::PathBuf;
use std::time::Duration;

use tokio_postgres::config::ChannelBinding;

use super::parameters::{BOOLEANS, Parameters};
use super::password_file;
use super::socket::TcpSettings;
use super::startup::Methods;
use super::tls::TlsSettings;

const DEFAULT_TIMEOUT_SECONDS: i32 = 4;
const APPLICATION_NAME: &str = "terrace";
const UNSUPPORTED: [&str; 6] = [
    "scram_client_key",
    "scram_server_key",
    "oauth_issuer",
    "oauth_client_id",
    "oauth_client_secret",
    "oauth_scope",
];
const CHANNEL_BINDINGS: &[(&str, ChannelBinding)] = &[
    ("disable", ChannelBinding::Disable),
    ("prefer", ChannelBinding::Prefer),
    ("require", ChannelBinding::Require),
];

pub struct Settings {
    pub user: String,
    pub database: String,
    pub password: Option<String>,
    pub password_file: Option<PathBuf>,
    pub options: Option<String>,
    pub application_name: String,
    /// For each address: its socket, TLS and the login together.
    pub timeout: Option<Duration>,
    pub shuffles_hosts: bool,
    pub names_pooler: bool,
    pub channel_binding: ChannelBinding,
    pub methods: Methods,
    /// The system user that must be at the other end of a Unix socket.
    pub peer: Option<String>,
    pub tcp: TcpSettings,
    pub tls: TlsSettings,
    pub warnings: Vec<String>,
}

impl Settings {
    pub fn read(parameters: &Parameters) -> Result<Self, String> {
        refuse_unsupported(parameters)?;
        let text = |name| parameters.get(name).map(str::to_owned);
        let user = text("user").or_else(|| whoami::username().ok()).ok_or("it must name a user")?;
        let password = text("password");
        let password_file = text("passfile").map(PathBuf::from).or_else(|| parameters.in_home(".pgpass"));
        let options: Vec<_> = text("options").into_iter().chain(parameters.more_options.clone()).collect();
        let application_name = text("application_name").or_else(|| text("fallback_application_name"));
        let seconds = parameters.number("connect_timeout")?.unwrap_or(DEFAULT_TIMEOUT_SECONDS);
        let tls = TlsSettings::read(parameters)?;

        let mut warnings = parameters.warnings.clone();
        warnings.extend(tls.warnings());
        if password.is_none() {
            warnings.extend(password_file.as_deref().and_then(password_file::objection));
        }
        if parameters.get("client_encoding").is_some_and(|name| !name.to_ascii_lowercase().starts_with("utf"))
        {
            warnings.push("client_encoding is ignored: Terrace always uses UTF8".to_owned());
        }
        if parameters.get("sslkeylogfile").is_some() {
            warnings.push("sslkeylogfile is ignored: Terrace never writes TLS keys".to_owned());
        }
        Ok(Self {
            database: text("dbname").unwrap_or_else(|| user.clone()),
            user,
            password,
            password_file,
            options: (!options.is_empty()).then(|| options.join(" ")),
            application_name: application_name.unwrap_or_else(|| APPLICATION_NAME.to_owned()),
            timeout: (seconds > 0).then(|| Duration::from_secs(seconds.unsigned_abs().into())),
            shuffles_hosts: parameters
                .choice("load_balance_hosts", &[("disable", false), ("random", true)])?
                .unwrap_or(false),
            names_pooler: parameters.choice("pgbouncer", BOOLEANS)?.unwrap_or(false),
            channel_binding: parameters
                .choice("channel_binding", CHANNEL_BINDINGS)?
                .unwrap_or(ChannelBinding::Prefer),
            methods: Methods::parse(parameters.get("require_auth"))?,
            peer: text("requirepeer"),
            tcp: TcpSettings::read(parameters)?,
            tls,
            warnings,
        })
    }
}

fn refuse_unsupported(parameters: &Parameters) -> Result<(), String> {
    if let Some(name) = UNSUPPORTED.iter().find(|name| parameters.get(name).is_some()) {
        return Err(format!("{name} is not supported"));
    }
    let gss_modes = [("disable", false), ("prefer", false), ("require", true)];
    if parameters.choice("gssencmode", &gss_modes)? == Some(true) {
        return Err("gssencmode=require is not supported: use TLS, with sslmode".to_owned());
    }
    let versions = [("3.0", false), ("3.2", true), ("latest", true)];
    parameters.choice("max_protocol_version", &versions)?;
    if parameters.choice("min_protocol_version", &versions)? == Some(true) {
        return Err("min_protocol_version above 3.0 is not supported".to_owned());
    }
    if parameters.get("replication").is_some_and(|value| !["0", "false", "off", "no"].contains(&value)) {
        return Err("replication is not supported: it is not a connection for queries".to_owned());
    }
    Ok(())
}

/// The values of `target_session_attrs`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SessionKind {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

impl SessionKind {
    pub fn read(parameters: &Parameters) -> Result<Self, String> {
        let kinds = [
            ("any", Self::Any),
            ("read-write", Self::ReadWrite),
            ("read-only", Self::ReadOnly),
            ("primary", Self::Primary),
            ("standby", Self::Standby),
            ("prefer-standby", Self::PreferStandby),
        ];
        Ok(parameters.choice("target_session_attrs", &kinds)?.unwrap_or(Self::Any))
    }
}
