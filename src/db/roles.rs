//! Becoming a caller's role, with its claims and its own settings, by PostgREST's convention.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::RwLock;
use tokio::time::Instant;

use super::connection::{Broken, Connection};
use super::transaction::Param;
use crate::claims;
use crate::error::{Code, Error, Result};
use crate::model::layout::Wire;
use crate::request::Caller;
use crate::text::excerpt;
use crate::value::wire::ArrayWriter;

/// How old the roles' settings may grow while requests come.
const STALE_AFTER: Duration = Duration::from_secs(10);
const LONGEST_NAME: usize = 63;

/// The statement that follows is on its way already, so a role that may not be taken has to fail the
/// transaction. SQL cannot raise an error of its own, but asking for an unknown setting does.
const BECOME: &str = "select pg_catalog.set_config('request.jwt.claims', $2, true), \
    case when pg_catalog.set_config('role', $1, true) is null then null \
    when pg_catalog.current_setting('is_superuser') <> 'off' then pg_catalog.current_setting($1 || ' is a superuser') end";
const APPLY_SETTINGS: &str =
    " where (select count(pg_catalog.set_config(name, value, true)) from unnest($3, $4) s(name, value)) >= 0";

/// What `alter role … set` has stored for the roles that the login may become. A setting for this
/// database comes after a general one, and so wins. Left out are those that the login may not set,
/// and those that would change who runs a statement or how its values travel.
const READ_SETTINGS: &str = "select r.rolname, c.name, c.value
from pg_catalog.pg_db_role_setting s join pg_catalog.pg_roles r on r.oid = s.setrole,
  unnest(s.setconfig) entry,
  lateral (select lower(split_part(entry, '=', 1)), substr(entry, strpos(entry, '=') + 1)) c(name, value)
where s.setdatabase in (0, (select oid from pg_catalog.pg_database where datname = current_database()))
  and pg_has_role(session_user, r.oid, 'member')
  and c.name !~ '^(role|session_authorization|client_encoding|datestyle|extra_float_digits|transaction_(isolation|read_only|deferrable)|request[.]jwt[.]claims)$'
  and coalesce(
    (select context = 'user' or context = 'superuser' and current_setting('is_superuser')::bool
     from pg_catalog.pg_settings where lower(name) = c.name),
    c.name like '%.%')
order by s.setdatabase";

/// The settings of each role that has any.
pub struct RoleSettings(RwLock<Snapshot>);

struct Snapshot {
    by_role: HashMap<String, Vec<(String, String)>>,
    read_at: Instant,
}

/// The statement that makes a transaction a caller's.
pub struct Become<'b> {
    pub text: &'static Arc<str>,
    pub params: Vec<Param<'b>>,
}

impl RoleSettings {
    pub fn new() -> Self {
        Self(RwLock::new(Snapshot { by_role: HashMap::new(), read_at: Instant::now() }))
    }

    /// True for one caller, once the settings are due to be read again.
    pub fn take_due(&self) -> bool {
        let is_due = |snapshot: &Snapshot| snapshot.read_at.elapsed() > STALE_AFTER;
        if !is_due(&self.0.read()) {
            return false;
        }
        let mut snapshot = self.0.write();
        let is_first = is_due(&snapshot);
        snapshot.read_at = Instant::now();
        is_first
    }

    pub async fn read(&self, connection: &mut Connection) -> Result<(), Broken> {
        let mut by_role = HashMap::<_, Vec<_>>::new();
        for row in connection.simple_query(READ_SETTINGS).await? {
            let [role, name, value] =
                [0, 1, 2].map(|column| row.try_get(column).ok().flatten().unwrap_or_default().to_owned());
            by_role.entry(role).or_default().push((name, value));
        }
        self.0.write().by_role = by_role;
        Ok(())
    }

    /// `takes_unicode` says whether the database's encoding has every character.
    pub fn become_caller<'b>(&self, caller: &'b Caller, takes_unicode: bool) -> Result<Become<'b>> {
        static PLAIN: LazyLock<Arc<str>> = LazyLock::new(|| BECOME.into());
        static WITH_SETTINGS: LazyLock<Arc<str>> = LazyLock::new(|| [BECOME, APPLY_SETTINGS].concat().into());

        let role = &*caller.role;
        // PostgreSQL would take `none` for the login, and cut a long name to another role's.
        if role == "none" || role.starts_with("pg_") || role.contains('\0') || role.len() > LONGEST_NAME {
            return Err(unusable(role));
        }
        let claims = match takes_unicode {
            true => Cow::Borrowed(caller.claims.as_bytes()),
            false => Cow::Owned(claims::in_ascii(&caller.claims).into_bytes()),
        };
        let text = |bytes| Param { oid: Wire::Text.oid(false), bytes: Some(bytes) };
        let mut params = vec![text(Cow::Borrowed(role.as_bytes())), text(claims)];
        let snapshot = self.0.read();
        let Some(settings) = snapshot.by_role.get(role) else { return Ok(Become { text: &PLAIN, params }) };
        params.push(text_array(settings.iter().map(|(name, _)| name)));
        params.push(text_array(settings.iter().map(|(_, value)| value)));
        Ok(Become { text: &WITH_SETTINGS, params })
    }
}

fn text_array<'t>(texts: impl Iterator<Item = &'t String>) -> Param<'static> {
    let mut array = ArrayWriter::new(Wire::Text);
    texts.for_each(|text| array.push(Some(text.as_bytes())));
    Param { oid: Wire::Text.oid(true), bytes: Some(array.finish().into()) }
}

pub fn unusable(role: &str) -> Error {
    let reasons =
        "it does not exist, is not granted to the login, or is a superuser or one of PostgreSQL's own";
    Error::new(
        Code::Forbidden,
        format!("the role `{}` cannot be used: {reasons}", excerpt(role, LONGEST_NAME)),
    )
}
