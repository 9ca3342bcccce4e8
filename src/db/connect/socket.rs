//! Opens the TCP or Unix socket to one address.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, UnixStream};

use super::error::ConnectError;
use super::parameters::Parameters;

/// Well under the time after which load balancers and NATs forget an idle connection.
const KEEPALIVE_IDLE_SECONDS: u32 = 30;
const KEEPALIVE_INTERVAL_SECONDS: u32 = 10;

pub struct TcpSettings {
    keepalive: Option<TcpKeepalive>,
    #[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has the option"))]
    user_timeout: Option<Duration>,
}

impl TcpSettings {
    pub fn read(parameters: &Parameters) -> Result<Self, String> {
        // Zero or less leaves the system's value.
        let positive = |name, default: u32| -> Result<Option<u32>, String> {
            let value = parameters.number::<i32>(name)?.map_or(default, |value| value.max(0).unsigned_abs());
            Ok((value > 0).then_some(value))
        };
        let mut keepalive = TcpKeepalive::new();
        if let Some(seconds) = positive("keepalives_idle", KEEPALIVE_IDLE_SECONDS)? {
            keepalive = keepalive.with_time(Duration::from_secs(seconds.into()));
        }
        if let Some(seconds) = positive("keepalives_interval", KEEPALIVE_INTERVAL_SECONDS)? {
            keepalive = keepalive.with_interval(Duration::from_secs(seconds.into()));
        }
        if let Some(count) = positive("keepalives_count", 0)? {
            keepalive = keepalive.with_retries(count);
        }
        Ok(Self {
            keepalive: (parameters.number::<i32>("keepalives")? != Some(0)).then_some(keepalive),
            user_timeout: positive("tcp_user_timeout", 0)?.map(|time| Duration::from_millis(time.into())),
        })
    }
}

pub async fn tcp(address: SocketAddr, settings: &TcpSettings) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    if let Some(keepalive) = &settings.keepalive {
        socket.set_tcp_keepalive(keepalive)?;
    }
    #[cfg(target_os = "linux")]
    if settings.user_timeout.is_some() {
        socket.set_tcp_user_timeout(settings.user_timeout)?;
    }
    Ok(stream)
}

pub async fn unix(path: &str, peer: Option<&str>) -> Result<UnixStream, ConnectError> {
    let path = path.strip_prefix('@').map_or(path.to_owned(), |name| format!("\0{name}"));
    let stream = UnixStream::connect(path).await?;
    if let Some(peer) = peer {
        let actual = stream.peer_cred()?.uid();
        if user_id(peer) != Some(actual) {
            return Err(ConnectError::refused(format!(
                "the server runs as user {actual}, which /etc/passwd does not call `{peer}` (requirepeer)"
            )));
        }
    }
    Ok(stream)
}

fn user_id(name: &str) -> Option<u32> {
    let users = std::fs::read_to_string("/etc/passwd").ok()?;
    let line = users.lines().find(|line| line.split(':').next() == Some(name))?;
    line.split(':').nth(2)?.parse().ok()
}
