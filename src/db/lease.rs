//! A connection while a request has it, and what becomes of it when the request ends, however that is.

use std::sync::Arc;

use futures_util::FutureExt;
use sqlx::{Connection, Executor, PgConnection};
use tokio::runtime;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::pool::{Loan, Pool};
use super::pulse::SIGN_OF_LIFE;
use super::settings::HANG_UP_CHECK;
use crate::error::Result;

/// A connection on loan. However it is dropped, it goes back only once it is idle and outside any
/// transaction. One that is still at work is closed instead, which stops the work in PostgreSQL.
pub struct Lease {
    loan: Option<Loan>,
    pool: Arc<Pool>,
    pub(super) state: State,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Idle,
    /// It may be in the middle of a statement.
    Busy {
        in_transaction: bool,
    },
}

impl Lease {
    pub async fn acquire(pool: &Arc<Pool>, deadline: Instant) -> Result<Self> {
        Ok(Self { loan: Some(pool.lend(deadline).await?), pool: pool.clone(), state: State::Idle })
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        &mut self.loan.as_mut().expect("a lease has its connection until it is dropped").0.connection
    }

    /// Ends a read. Its `commit` is sent, but nobody waits for the reply: that can change nothing,
    /// and the driver reads it before the connection's next statement.
    pub(super) fn finish_reading(&mut self) {
        if self.state == (State::Busy { in_transaction: true }) {
            let reply = tokio::task::unconstrained(self.connection().execute("commit")).now_or_never();
            if matches!(reply, Some(Err(_))) || self.connection().should_flush() {
                return;
            }
        }
        self.state = State::Idle;
    }

    pub fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((mut pooled, permit)) = self.loan.take() else { return };
        let State::Busy { in_transaction } = self.state else { return self.pool.put_back((pooled, permit)) };
        let (pool, Ok(runtime)) = (self.pool.clone(), runtime::Handle::try_current()) else { return };
        runtime.spawn(async move {
            let connection = &mut pooled.connection;
            let clean_up = async {
                if in_transaction {
                    connection.execute("rollback").await.map(drop)
                } else {
                    connection.ping().await
                }
            };
            match timeout(HANG_UP_CHECK, clean_up).await {
                Ok(Ok(())) => return pool.put_back((pooled, permit)),
                Ok(Err(_)) => drop(pooled),
                // The permit is held until PostgreSQL has noticed, so that the pool's size holds there too.
                Err(_) => {
                    drop(pooled);
                    sleep(HANG_UP_CHECK).await;
                }
            }
            drop(permit);
        });
    }
}

/// Whether the pool's server answers.
pub async fn answers(pool: &Arc<Pool>) -> bool {
    if let Some(is_up) = pool.is_up_while_full().await {
        return is_up;
    }
    let deadline = Instant::now() + SIGN_OF_LIFE;
    // The first connection may be one that died while it was idle.
    for _ in 0..2 {
        let Ok(mut lease) = Lease::acquire(pool, deadline).await else { break };
        lease.state = State::Busy { in_transaction: false };
        if let Ok(Ok(_)) = timeout_at(deadline, lease.connection().execute("select")).await {
            lease.state = State::Idle;
            return true;
        }
        pool.reset();
    }
    false
}
