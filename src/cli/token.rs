//! `terrace token`, and the secret that `dev` keeps for it.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use indexmap::IndexMap;
use jsonwebtoken::{EncodingKey, Header};
use serde_json::value::{RawValue, to_raw_value};

use super::flags::Seconds;
use super::{CommandResult, print};
use crate::cluster;
use crate::error::SetupError;
use crate::http::{RoleClaim, check_secret};

/// In the data folder of `dev`.
const SECRET_FILE: &str = "jwt-secret";

#[derive(clap::Args)]
pub struct Args {
    /// A role of the caller (repeatable)
    #[arg(long = "role", value_name = "ROLE")]
    roles: Vec<String>,
    /// A claim (repeatable). The value is a string, unless it is true, false, or a JSON list or object
    #[arg(long = "claim", value_name = "NAME=VALUE")]
    claims: Vec<String>,
    /// How long the token lasts
    #[arg(long, value_name = "SECONDS", default_value = "86400")]
    expires_in: Seconds,
    /// The secret to sign with [default: the one that `terrace dev` keeps]
    #[arg(long, value_name = "SECRET")]
    jwt_secret: Option<String>,
    /// Where the server looks for the roles [default: role]
    #[arg(long, value_name = "PATH")]
    role_claim: Option<String>,
    /// The data folder of `terrace dev`
    #[arg(long, value_name = "DIR", default_value = ".terrace")]
    data_dir: PathBuf,
}

pub fn run(args: Args) -> CommandResult {
    let secret = match &args.jwt_secret {
        Some(secret) => secret.clone(),
        None if args.data_dir.is_dir() => dev_secret(&args.data_dir)?,
        None => {
            let advice = "pass --jwt-secret, or run this where `terrace dev` keeps its data (--data-dir)";
            return Err(SetupError::Other(format!("there is no secret to sign with: {advice}")));
        }
    };
    check_secret(&secret)?;
    let sign = || -> Result<String, Box<dyn std::error::Error>> {
        Ok(jsonwebtoken::encode(
            &Header::default(),
            &claims(&args)?,
            &EncodingKey::from_secret(secret.as_bytes())?,
        )?)
    };
    print(&sign().map_err(SetupError::cannot("make a token"))?)
}

fn claims(args: &Args) -> Result<IndexMap<String, Box<RawValue>>, Box<dyn std::error::Error>> {
    let now = SystemTime::UNIX_EPOCH.elapsed()?;
    let mut claims =
        IndexMap::from([("exp".to_owned(), to_raw_value(&now.saturating_add(args.expires_in.0).as_secs())?)]);
    if !args.roles.is_empty() {
        let place = RoleClaim::parse(args.role_claim.as_deref())?;
        let (name, roles) = place.write(&args.roles);
        claims.insert(name.to_owned(), to_raw_value(&roles)?);
    }
    for claim in &args.claims {
        let (name, value) =
            claim.split_once('=').ok_or_else(|| format!("--claim takes NAME=VALUE, not `{claim}`"))?;
        // Digits stay a string, which fits a number, an `ID` and a `String` alike. Only times must be numbers.
        let is_json = value.starts_with(['[', '{'])
            || matches!(value, "true" | "false")
            || matches!(name, "exp" | "nbf" | "iat");
        let value = match is_json {
            true => RawValue::from_string(value.to_owned())
                .map_err(|cause| format!("the claim `{name}` is not JSON: {cause}"))?,
            false => to_raw_value(value)?,
        };
        claims.insert(name.to_owned(), value);
    }
    Ok(claims)
}

/// The secret in the data folder, which is made if there is none.
pub fn dev_secret(folder: &Path) -> Result<String, SetupError> {
    cluster::secret(folder, SECRET_FILE)
        .map_err(SetupError::cannot(format!("keep a secret for tokens in {}", folder.display())))
}
