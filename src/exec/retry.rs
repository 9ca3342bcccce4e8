//! What to do after a failed attempt. Only what is known not to have happened is tried again.

use crate::db::Failure;
use crate::error::Code;

/// How often a transaction that lost to another is tried in all.
const TRIES_ON_CONFLICT: usize = 3;

/// The attempt that has failed, and those before it.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    /// The transaction is the library user's, so it cannot be begun again.
    pub is_within: bool,
    pub is_on_replica: bool,
    /// Several operations shared its statements.
    pub is_shared: bool,
    pub can_replan: bool,
    pub reconnects_left: usize,
    pub conflicts: usize,
    pub has_sought_writer: bool,
}

#[derive(Debug, PartialEq)]
pub enum Next {
    /// Drop the server's connections, and try a new one.
    Reconnect,
    /// Try the primary, since a replica cannot do it, or cannot yet.
    UsePrimary,
    /// Try a new connection: after a failover, the primary's name leads to another server.
    SeekWriter,
    /// Try again as it is.
    Repeat,
    /// Read the catalog, and plan anew.
    Replan,
    /// Run each operation by itself, since one of them may have failed the others.
    RunApart,
    GiveUp,
}

pub fn next(failure: &Failure, history: History) -> Next {
    let can_reconnect = !history.is_within && history.reconnects_left > 0;
    let can_repeat = !history.is_within && history.conflicts + 1 < TRIES_ON_CONFLICT;
    match failure {
        Failure::Disconnected if can_reconnect => Next::Reconnect,
        Failure::WrongServer(_) | Failure::Stale(_) | Failure::Conflict if history.is_on_replica => {
            Next::UsePrimary
        }
        Failure::WrongServer(_) if !history.is_within && !history.has_sought_writer => Next::SeekWriter,
        Failure::Conflict if can_repeat => Next::Repeat,
        Failure::Stale(_) if history.can_replan => Next::Replan,
        Failure::Final(error) if error.code() == Code::DatabaseUnavailable => {
            if history.is_on_replica && can_reconnect { Next::Reconnect } else { Next::GiveUp }
        }
        Failure::Stale(_) | Failure::Final(_) if history.is_shared && failure.is_own_fault() => {
            Next::RunApart
        }
        Failure::Disconnected
        | Failure::Conflict
        | Failure::Stale(_)
        | Failure::WrongServer(_)
        | Failure::Final(_) => Next::GiveUp,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn each_failure_has_its_next_step() {
        let first = History { can_replan: true, reconnects_left: 1, ..History::default() };
        let within = History { is_within: true, ..first };
        let shared = History { is_shared: true, ..first };
        let replica = History { is_on_replica: true, ..first };
        let coded = |code| Failure::Final(Error::new(code, ""));
        let stale = || Failure::Stale(crate::db::Staleness::Certain(String::new()));
        let misplaced = || Failure::WrongServer(Error::new(Code::Forbidden, ""));
        let cases = [
            (misplaced(), replica, Next::UsePrimary),
            (stale(), replica, Next::UsePrimary),
            (Failure::Conflict, replica, Next::UsePrimary),
            (misplaced(), first, Next::SeekWriter),
            (misplaced(), History { has_sought_writer: true, ..first }, Next::GiveUp),
            (misplaced(), within, Next::GiveUp),
            (Failure::Disconnected, first, Next::Reconnect),
            (Failure::Disconnected, History { reconnects_left: 0, ..first }, Next::GiveUp),
            (Failure::Disconnected, within, Next::GiveUp),
            (coded(Code::DatabaseUnavailable), first, Next::GiveUp),
            (coded(Code::DatabaseUnavailable), replica, Next::Reconnect),
            (Failure::Conflict, History { conflicts: 1, ..first }, Next::Repeat),
            (Failure::Conflict, History { conflicts: 2, ..shared }, Next::GiveUp),
            (Failure::Conflict, within, Next::GiveUp),
            (stale(), shared, Next::Replan),
            (stale(), within, Next::Replan),
            (stale(), History { can_replan: false, ..shared }, Next::RunApart),
            (stale(), History { can_replan: false, ..first }, Next::GiveUp),
            (coded(Code::Forbidden), shared, Next::RunApart),
            (coded(Code::BadUserInput), first, Next::GiveUp),
            (coded(Code::Timeout), shared, Next::GiveUp),
            (coded(Code::LimitExceeded), shared, Next::GiveUp),
        ];
        for (failure, history, expected) in cases {
            assert_eq!(next(&failure, history), expected, "{failure:?} after {history:?}");
        }
    }
}
