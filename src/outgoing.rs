//! The HTTP client for what Terrace itself fetches: signing keys, and PostgreSQL.

use std::time::Duration;

pub fn client() -> reqwest::Result<reqwest::Client> {
    // This fails only where the program has chosen a provider already.
    #[allow(deprecated, reason = "ring is what sqlx uses, and needs no C++ toolchain")]
    rustls::crypto::ring::default_provider().install_default().ok();
    reqwest::Client::builder().connect_timeout(Duration::from_secs(10)).build()
}
