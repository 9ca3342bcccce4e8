//! A connection while a request has it, and what becomes of it when the request ends, however that is.

use std::sync::Arc;

use tokio::runtime;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::connection::Broken;
use super::pool::{Loan, Pool, Pooled, Session};
use super::settings::HANG_UP_CHECK;
use super::silence::SIGN_OF_LIFE;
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

    pub(super) fn loan(&mut self) -> &mut Pooled {
        &mut self.loan.as_mut().expect("a lease has its connection until it is dropped").pooled
    }

    pub fn session(&self) -> &Session {
        &self.loan.as_ref().expect("a lease has its connection until it is dropped").pooled.session
    }

    pub fn pool(&self) -> &Arc<Pool> {
        &self.pool
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(loan) = self.loan.take() else { return };
        match (self.state, runtime::Handle::try_current()) {
            (State::Idle, _) => self.pool.put_back(loan),
            (State::Busy { in_transaction }, Ok(runtime)) => {
                runtime.spawn(clean_up(self.pool.clone(), loan, in_transaction));
            }
            (State::Busy { .. }, Err(_)) => {}
        }
    }
}

async fn clean_up(pool: Arc<Pool>, mut loan: Loan, in_transaction: bool) {
    let connection = &mut loan.pooled.connection;
    let finish = async {
        match in_transaction {
            true => connection.client.batch_execute("rollback").await?,
            false => connection.client.check_connection().await?,
        }
        Ok::<_, Broken>(())
    };
    match timeout(HANG_UP_CHECK, connection.socket.drive(finish)).await {
        Ok(Ok(())) => pool.put_back(loan),
        Ok(Err(_)) => {}
        Err(_) => {
            // The permit is held until PostgreSQL has noticed, so that the pool's size holds there too.
            drop(loan.pooled);
            sleep(HANG_UP_CHECK).await;
            drop(loan.permit);
        }
    }
}

/// Whether the pool's server answers.
pub async fn answers(pool: &Arc<Pool>) -> bool {
    if let Some(is_up) = pool.is_up_while_full() {
        return is_up;
    }
    let deadline = Instant::now() + SIGN_OF_LIFE;
    // The first connection may be one that died while it was idle.
    for _ in 0..2 {
        let Ok(mut lease) = Lease::acquire(pool, deadline).await else { break };
        lease.state = State::Busy { in_transaction: false };
        if let Ok(Ok(_)) = timeout_at(deadline, lease.loan().connection.simple_query("select")).await {
            lease.state = State::Idle;
            return true;
        }
        pool.reset();
    }
    false
}
