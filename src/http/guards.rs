//! What public traffic is held to: trusted documents, and a rate limit.

use std::sync::Arc;

use axum::http::request::Parts;

use super::HttpConfig;
use super::rate_limit::{Account, Limited, RateLimiter};
use super::trusted::TrustedDocuments;
use crate::engine::Served;
use crate::error::SetupError;
use crate::request::Caller;

/// A clone shares everything.
#[derive(Clone, Default)]
pub struct Guards {
    pub documents: Option<Arc<TrustedDocuments>>,
    limiter: Option<Arc<RateLimiter>>,
}

impl Guards {
    /// Trusted documents are validated against `served`, where there is one schema.
    pub fn new(served: Option<&Served>, config: &HttpConfig) -> Result<Self, SetupError> {
        let roles = &config.trusted_roles;
        if !roles.is_empty() && config.operations.is_none() {
            return Err(SetupError::Other("--trusted-role needs --operations".to_owned()));
        }
        if config.auth.anon_role.as_ref().is_some_and(|role| roles.contains(role)) {
            return Err(SetupError::Other(
                "--trusted-role cannot be the --anon-role: anyone could send any document".to_owned(),
            ));
        }
        if config.trust_proxy && config.rate_limit.is_none() {
            tracing::warn!("--trust-proxy does nothing without --rate-limit");
        }
        let load = |path| TrustedDocuments::load(path, roles, served);
        let documents = config.operations.as_deref().map(load).transpose()?;
        let limiter = config.rate_limit.map(|rate| RateLimiter::new(rate, config.trust_proxy)).transpose()?;
        Ok(Self { documents: documents.map(Arc::new), limiter: limiter.map(Arc::new) })
    }

    pub fn limits_rate(&self) -> bool {
        self.limiter.is_some()
    }

    pub fn account(&self, request: &Parts, caller: Option<&Caller>) -> Account {
        self.limiter.as_ref().map(|limiter| limiter.account(request, caller)).unwrap_or_default()
    }

    pub fn admit(&self, account: Account, operations: usize) -> Result<(), Limited> {
        self.limiter.as_ref().map_or(Ok(()), |limiter| limiter.admit(account, operations))
    }
}
