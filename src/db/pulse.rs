//! Tells a slow server from one that is gone. A frozen machine or a cut network closes no connection,
//! and would look like a slow query until the request's time ran out.

use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

/// How long a statement runs before the server is asked for a sign of life, and how long it then has.
pub const SUSPECT_AFTER: Duration = Duration::from_millis(1500);
pub const SIGN_OF_LIFE: Duration = Duration::from_secs(3);

/// The last probe and its outcome, which all who ask meanwhile share.
#[derive(Default)]
pub struct Pulse(Mutex<Option<(Instant, bool)>>);

impl Pulse {
    /// Asks whether the server speaks TLS, which it answers with one byte and before any login.
    pub async fn beats(&self, options: &PgConnectOptions) -> bool {
        const SSL_REQUEST: [u32; 2] = [8, 80_877_103];
        let mut last = self.0.lock().await;
        if let Some((_, alive)) = last.filter(|(at, _)| at.elapsed() < SUSPECT_AFTER) {
            return alive;
        }
        let probe = async {
            let mut stream = TcpStream::connect((options.get_host(), options.get_port())).await?;
            stream.write_all(SSL_REQUEST.map(u32::to_be_bytes).as_flattened()).await?;
            stream.read_u8().await
        };
        let is_local = options.get_socket().is_some() || options.get_host().starts_with('/');
        let alive = is_local || timeout(SIGN_OF_LIFE, probe).await.is_ok();
        *last = Some((Instant::now(), alive));
        alive
    }
}
