//! libpq's parameters as text: from the URL, else from its service, else from the environment.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::str::FromStr;

use super::{dialects, service_file, syntax};

/// Looks up an environment variable.
pub type Environment<'e> = &'e dyn Fn(&str) -> Option<String>;

/// Each parameter, with its environment variable if it has one.
const KEYWORDS: &[(&str, Option<&str>)] = &[
    ("service", Some("PGSERVICE")),
    ("user", Some("PGUSER")),
    ("password", Some("PGPASSWORD")),
    ("passfile", Some("PGPASSFILE")),
    ("channel_binding", Some("PGCHANNELBINDING")),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT")),
    ("dbname", Some("PGDATABASE")),
    ("host", Some("PGHOST")),
    ("hostaddr", Some("PGHOSTADDR")),
    ("port", Some("PGPORT")),
    ("client_encoding", None),
    ("options", Some("PGOPTIONS")),
    ("application_name", Some("PGAPPNAME")),
    ("fallback_application_name", None),
    ("keepalives", None),
    ("keepalives_idle", None),
    ("keepalives_interval", None),
    ("keepalives_count", None),
    ("tcp_user_timeout", None),
    ("sslmode", Some("PGSSLMODE")),
    ("sslnegotiation", Some("PGSSLNEGOTIATION")),
    ("sslcompression", None),
    ("sslcert", Some("PGSSLCERT")),
    ("sslkey", Some("PGSSLKEY")),
    ("sslcertmode", Some("PGSSLCERTMODE")),
    ("sslpassword", None),
    ("sslrootcert", Some("PGSSLROOTCERT")),
    ("sslcrl", Some("PGSSLCRL")),
    ("sslcrldir", Some("PGSSLCRLDIR")),
    ("sslsni", Some("PGSSLSNI")),
    ("sslkeylogfile", None),
    ("requirepeer", Some("PGREQUIREPEER")),
    ("require_auth", Some("PGREQUIREAUTH")),
    ("min_protocol_version", Some("PGMINPROTOCOLVERSION")),
    ("max_protocol_version", Some("PGMAXPROTOCOLVERSION")),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION")),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION")),
    ("gssencmode", Some("PGGSSENCMODE")),
    ("krbsrvname", None),
    ("gsslib", None),
    ("gssdelegation", None),
    ("replication", None),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS")),
    ("load_balance_hosts", Some("PGLOADBALANCEHOSTS")),
    ("scram_client_key", None),
    ("scram_server_key", None),
    ("oauth_issuer", None),
    ("oauth_client_id", None),
    ("oauth_client_secret", None),
    ("oauth_scope", None),
    // These two are not libpq's.
    ("pgbouncer", None),
    ("use_environment", None),
];

pub const BOOLEANS: &[(&str, bool)] = &[("true", true), ("false", false), ("1", true), ("0", false)];

pub fn keyword(name: &str) -> Option<&'static str> {
    KEYWORDS.iter().map(|(keyword, _)| *keyword).find(|keyword| *keyword == name)
}

#[derive(Default)]
pub struct Parameters {
    values: BTreeMap<&'static str, String>,
    home: Option<PathBuf>,
    /// To follow `options`.
    pub more_options: Vec<String>,
    /// Whether the hosts must stay out of messages.
    pub hides_hosts: bool,
    pub warnings: Vec<String>,
}

impl Parameters {
    pub fn gather(text: &str, environment: Environment) -> Result<Self, String> {
        let mut parameters = dialects::translate(syntax::parse(text)?)?;
        let uses_environment = parameters.choice("use_environment", BOOLEANS)?.unwrap_or(true);
        let variable = |name: &str| environment(name).filter(|value| uses_environment && !value.is_empty());
        parameters.home = variable("HOME").map(PathBuf::from);
        if let Some(service) = parameters.get("service").map(str::to_owned).or_else(|| variable("PGSERVICE"))
        {
            for (name, value) in service_file::find(&service, &variable)? {
                parameters.fill(name, value);
            }
        }
        for (name, variable_name) in KEYWORDS {
            if let Some(value) = variable_name.and_then(variable) {
                parameters.fill(name, value);
            }
        }
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            parameters.fill("sslmode", "require");
        }
        Ok(parameters)
    }

    pub fn set(&mut self, name: &'static str, value: impl Into<String>) {
        self.values.insert(name, value.into());
    }

    /// Sets it, unless it is set.
    pub fn fill(&mut self, name: &'static str, value: impl Into<String>) {
        self.values.entry(name).or_insert_with(|| value.into());
    }

    pub fn ignore(&mut self, what: &str) {
        self.warnings.push(format!("{what} in the database URL means nothing to Terrace, and is ignored"));
    }

    /// An empty value stands for the default.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Here an empty value is a mistake: `sslmode=$UNSET` must not mean `prefer`.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>, String> {
        let Some(value) = self.values.get(name) else { return Ok(None) };
        match choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(value)) {
            Some((_, choice)) => Ok(Some(*choice)),
            None => {
                let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
                Err(format!("{name} must be one of {}", words.join(", ")))
            }
        }
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, String> {
        let parse = |value: &str| value.trim().parse().map_err(|_| format!("{name} must be a whole number"));
        self.get(name).map(parse).transpose()
    }

    pub fn in_home(&self, path: &str) -> Option<PathBuf> {
        Some(self.home.as_ref()?.join(path))
    }
}
