//! From a JSON Web Token to the caller of a request.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::Value;
use tokio::time::Instant;

use super::jwks::KeySet;
use super::role_claim::RoleClaim;
use crate::error::{Code, Error, Result, SetupError};
use crate::request::Caller;
use crate::store::{self, Store};
use crate::text::excerpt;

/// A shorter secret can be guessed from one token (RFC 7518, section 3.2).
const SHORTEST_SECRET: usize = 32;
const REMEMBERED_BYTES: u64 = 8 << 20;
/// The issuer's clock may be this many seconds ahead of ours.
const CLOCK_SKEW: f64 = 30.0;

/// Which tokens are accepted. With neither `jwt_secret` nor `jwks_url`, none is read.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct AuthConfig {
    /// The secret of tokens signed with HS256, HS384 or HS512: at least 32 bytes.
    pub jwt_secret: Option<String>,
    /// Where the public keys of other tokens are published, as a JSON Web Key Set.
    pub jwks_url: Option<String>,
    /// If set, a token's `aud` must hold it.
    pub audience: Option<String>,
    /// If set, a token's `iss` must be it.
    pub issuer: Option<String>,
    /// The role of a request with no token. Without `@allow` rules, also of one whose token names no role.
    pub anon_role: Option<String>,
    /// Where a token has its role or roles: a name, a dotted path, or a JSON list of keys. By default `role`.
    pub role_claim: Option<String>,
    /// The secret of `terrace dev`, which counts only while the schema has rules.
    pub(crate) dev_secret: Arc<OnceLock<String>>,
}

/// A token that has been verified, and what that depended on.
#[derive(Clone)]
struct Verified {
    caller: Caller,
    expires: Option<f64>,
    has_rules: bool,
    keys_version: Option<Instant>,
}

/// The verified tokens, by their header. Verifying one costs a tenth of a small request, and far more with a public key.
struct Remembered(Store<Arc<str>, Verified>);

impl Default for Remembered {
    fn default() -> Self {
        Self(store::bounded(REMEMBERED_BYTES, |token, verified| token.len() + verified.caller.claims.len()))
    }
}

#[derive(Default)]
pub struct Authenticator {
    remembered: Remembered,
    config: AuthConfig,
    secret: Option<DecodingKey>,
    published: Option<KeySet>,
    role_claim: RoleClaim,
    anonymous: Option<Caller>,
}

fn refuse(reason: &str) -> Error {
    Error::new(Code::Unauthenticated, reason)
}

pub fn check_secret(secret: &str) -> Result<(), SetupError> {
    match secret.len() < SHORTEST_SECRET {
        true => {
            Err(SetupError::Other(format!("--jwt-secret must have at least {SHORTEST_SECRET} characters")))
        }
        false => Ok(()),
    }
}

impl Authenticator {
    pub fn new(config: &AuthConfig) -> Result<Self, SetupError> {
        config.jwt_secret.as_deref().map(check_secret).transpose()?;
        let secret = config.jwt_secret.as_ref().map(|secret| DecodingKey::from_secret(secret.as_bytes()));
        let secret = secret.transpose().map_err(SetupError::cannot("use --jwt-secret"))?;
        let published = config.jwks_url.as_deref().map(KeySet::new).transpose()?;
        if secret.is_none() && published.is_none() && (config.audience.is_some() || config.issuer.is_some()) {
            return Err(SetupError::Other(
                "--jwt-audience and --jwt-issuer need --jwt-secret or --jwks-url".to_owned(),
            ));
        }
        if published.is_some() && config.audience.is_none() {
            tracing::warn!(
                "--jwks-url has no --jwt-audience, so a token that its issuer made for any other application is accepted too"
            );
        }
        Ok(Self {
            config: config.clone(),
            remembered: Remembered::default(),
            anonymous: config.anon_role.as_ref().map(|role| Caller::new(role, &Value::Null)),
            secret,
            published,
            role_claim: RoleClaim::parse(config.role_claim.as_deref())?,
        })
    }

    /// `authorization` stands in for the header, which a browser cannot set on a WebSocket.
    /// `None` is anonymous under rules, and else the database's own user.
    pub async fn caller(
        &self,
        request: &Parts,
        authorization: Option<&str>,
        has_rules: bool,
    ) -> Result<Option<Caller>> {
        if let Some(known) = request.extensions.get::<Caller>() {
            return Ok(Some(known.clone()));
        }
        let without_token = || self.anonymous.clone();
        let has_keys = self.secret.is_some() || self.published.is_some();
        if !has_keys && !has_rules {
            return Ok(without_token());
        }
        let header = request.headers.get(AUTHORIZATION).map(|it| it.to_str().unwrap_or("not text"));
        // Clients commonly send an empty value while nobody is signed in.
        let is_given = |value: &&str| !value.trim().is_empty();
        let Some(authorization) = authorization.filter(is_given).or(header.filter(is_given)) else {
            return match without_token() {
                None if !has_rules => Err(refuse("a token is needed: send `Authorization: Bearer …`")),
                caller => Ok(caller),
            };
        };
        if !has_keys && self.config.dev_secret.get().is_none() {
            return Err(refuse(
                "this server cannot verify a token: it has no --jwt-secret and no --jwks-url",
            ));
        }
        let keys_version = self.published.as_ref().and_then(KeySet::version);
        let are_keys_current = self.published.is_none() || keys_version.is_some();
        let still_holds = |known: &Verified| {
            known.has_rules == has_rules
                && known.keys_version == keys_version
                && known.expires.is_none_or(|end| now() < end)
        };
        if let Some(known) =
            self.remembered.0.get(authorization).filter(|known| are_keys_current && still_holds(known))
        {
            return Ok(Some(known.caller));
        }
        let (caller, expires) = Box::pin(self.read_token(authorization, has_rules)).await?;
        self.remembered.0.insert(
            authorization.into(),
            Verified { caller: caller.clone(), expires, has_rules, keys_version },
        );
        Ok(Some(caller))
    }

    /// The token's caller, and when it expires.
    async fn read_token(&self, authorization: &str, has_rules: bool) -> Result<(Caller, Option<f64>)> {
        let anonymous = self.config.anon_role.as_deref();
        let bearer =
            authorization.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let (_, token) = bearer.ok_or_else(|| refuse("`Authorization` must be `Bearer` and a token"))?;
        let token = token.trim();
        let claims = self.verify(token, has_rules).await?;
        let roles = self.role_claim.read(&claims);
        let mut roles =
            roles.ok_or_else(|| refuse("the token's role is neither a string nor a list of strings"))?;
        match roles.len() {
            0 if !has_rules => {
                roles.push(anonymous.ok_or_else(|| refuse("the token has no `role`"))?.to_owned())
            }
            2.. if !has_rules => {
                return Err(refuse("the token has several roles, and PostgreSQL can take only one"));
            }
            _ => {}
        }
        // The payload is read again as text, in which its numbers have all their digits.
        let payload = part(token, 1).ok_or_else(|| refuse("the token is malformed"))?;
        let expires = claims["exp"].as_f64();
        Ok((Caller::with_text(roles, &payload, expires), expires))
    }

    /// The token's header only chooses among our keys: a public key is never taken for a secret.
    async fn verify(&self, token: &str, has_rules: bool) -> Result<Value> {
        let header = jsonwebtoken::decode_header(token).map_err(|_| unreadable_header(token))?;
        let keys = match (header.alg, &self.published) {
            (Algorithm::HS256 | Algorithm::HS384 | Algorithm::HS512, _) => {
                let dev_secret = self.config.dev_secret.get().filter(|_| has_rules);
                let dev_key = dev_secret.and_then(|secret| DecodingKey::from_secret(secret.as_bytes()).ok());
                self.secret.iter().cloned().chain(dev_key).collect()
            }
            (_, Some(published)) => published.keys_for(&header).await,
            (_, None) => Vec::new(),
        };
        let mut validation = Validation::new(header.alg);
        (validation.validate_exp, validation.validate_aud) = (false, self.config.audience.is_some());
        let required = [("aud", &self.config.audience), ("iss", &self.config.issuer)];
        validation.required_spec_claims =
            required.iter().filter(|(_, it)| it.is_some()).map(|(claim, _)| (*claim).to_owned()).collect();
        self.config.audience.iter().for_each(|audience| validation.set_audience(&[audience]));
        self.config.issuer.iter().for_each(|issuer| validation.set_issuer(&[issuer]));
        for key in &keys {
            match jsonwebtoken::decode::<Value>(token, key, &validation).map_err(|error| error.into_kind()) {
                Ok(verified) if verified.claims.is_object() => {
                    return check_times(&verified.claims).map(|()| verified.claims);
                }
                Err(
                    ErrorKind::InvalidAudience
                    | ErrorKind::InvalidIssuer
                    | ErrorKind::MissingRequiredClaim(_),
                ) => {
                    return Err(refuse("the token is for another audience, or from another issuer"));
                }
                _ => {}
            }
        }
        Err(refuse("the token's signature is not by a known key"))
    }
}

/// The JSON text of a token's header or payload.
fn part(token: &str, index: usize) -> Option<String> {
    String::from_utf8(BASE64.decode(token.split('.').nth(index)?).ok()?).ok()
}

fn unreadable_header(token: &str) -> Error {
    let header: Value = part(token, 0).and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
    match header["alg"].as_str() {
        Some("none") => refuse("the token is not signed"),
        Some(name) if name.parse::<Algorithm>().is_err() => {
            refuse(&format!("the token's algorithm, {}, is not supported", excerpt(name, 20)))
        }
        _ => refuse("the token is malformed"),
    }
}

/// In seconds since 1970.
fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

fn check_times(claims: &Value) -> Result<()> {
    let now = now();
    let time = |claim| {
        claims
            .get(claim)
            .map(|time| time.as_f64().ok_or_else(|| refuse("a time in the token is not a number")))
            .transpose()
    };
    match (time("exp")?, time("nbf")?) {
        (Some(end), _) if end <= now => Err(refuse("the token has expired")),
        (_, Some(start)) if start > now + CLOCK_SKEW => Err(refuse("the token is not valid yet")),
        _ => Ok(()),
    }
}
