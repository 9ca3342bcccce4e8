//! Signs a token for the roles and claims that the page asks for, with the secret of `terrace dev`.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use jsonwebtoken::{EncodingKey, Header};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};

use crate::error::{Error, Result};
use crate::http::params::malformed;
use crate::http::{App, RoleClaim};

const LIFETIME: Duration = Duration::from_secs(86_400);

#[derive(Deserialize)]
struct Wanted {
    #[serde(default)]
    roles: Vec<String>,
    /// As text, in which numbers keep all their digits.
    #[serde(default)]
    claims: BTreeMap<String, Box<RawValue>>,
}

/// The secret, or why there is none. It is never `--jwt-secret`, which other servers may trust too.
pub fn secret(app: &App) -> Result<&str, &'static str> {
    if !app.engine.has_rules() {
        return Err("The schema has no @allow rules, so it has no roles to run as.");
    }
    app.config.auth.dev_secret.get().map(String::as_str).ok_or(
        "The page does not sign with --jwt-secret. Make a token with `terrace token`, and put it in the headers.",
    )
}

pub fn sign(app: &App, body: &str) -> Result<String> {
    let secret = secret(app).map_err(Error::input)?;
    let Wanted { roles, mut claims } = serde_json::from_str(body).map_err(malformed)?;
    let auth = &app.config.auth;
    let role_claim = RoleClaim::parse(auth.role_claim.as_deref()).map_err(Error::internal)?;
    let expires = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() + LIFETIME;

    let mut defaults = vec![("exp", json!(expires.as_secs()))];
    defaults.extend(auth.audience.as_ref().map(|audience| ("aud", json!(audience))));
    defaults.extend(auth.issuer.as_ref().map(|issuer| ("iss", json!(issuer))));
    defaults.extend((!roles.is_empty()).then(|| role_claim.write(&roles)));
    for (name, value) in defaults {
        claims.entry(name.to_owned()).or_insert(to_raw_value(&value).map_err(Error::internal)?);
    }
    let key = EncodingKey::from_secret(secret.as_bytes()).map_err(Error::internal)?;
    jsonwebtoken::encode(&Header::default(), &claims, &key).map_err(Error::internal)
}
