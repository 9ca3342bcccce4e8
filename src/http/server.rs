//! Accepts connections. Unlike `axum::serve`, it lets no slow or idle client hold one for ever.

use std::pin::pin;
use std::time::Duration;

use axum::body::Body;
use axum::extract::ConnectInfo;
use hyper::Request;
use hyper::body::Incoming;
use hyper::header::UPGRADE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_io_timeout::TimeoutWriter;

use super::Site;
use super::workers::Workers;

/// How long a client may go without reading any of its answer.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

/// Among the extensions of a request for an upgrade. It changes when the server begins to stop, which
/// then waits until it is dropped.
#[derive(Clone)]
pub struct Stopping(pub watch::Receiver<()>);

#[derive(Clone, Copy)]
pub struct Options {
    /// How long a connection may take to send its next request's head.
    pub idle_timeout: Duration,
    pub pin_threads: bool,
    /// How long running requests have to finish, once the server is stopping.
    pub grace: Duration,
}

/// Serves until `stop`, and then lets running requests finish.
pub async fn serve(
    listener: TcpListener,
    site: Site,
    stop: impl Future<Output = ()>,
    options: Options,
) -> std::io::Result<()> {
    let workers = Workers::start(options.pin_threads)?;
    let stopping = watch::Sender::new(());
    let mut stop = pin!(stop);
    loop {
        tokio::select! {
            () = &mut stop => break,
            accepted = listener.accept() => match accepted.and_then(|(stream, _)| stream.into_std()) {
                Ok(stream) => workers.spawn(converse(stream, site.clone(), options, stopping.subscribe())),
                // Most likely no file descriptor is left. Those in use are freed in time.
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
    drop(listener);
    stopping.send_replace(());
    tokio::time::timeout(options.grace, stopping.closed()).await.ok();
    Ok(())
}

/// When the client hangs up, hyper drops the request's future, and that stops its work.
async fn converse(
    stream: std::net::TcpStream,
    site: Site,
    options: Options,
    mut stopping: watch::Receiver<()>,
) {
    let Ok(stream) = TcpStream::from_std(stream) else { return };
    stream.set_nodelay(true).ok();
    // An extension costs each request an allocation, and only the rate limit reads this one.
    let peer = site.limits_rate.then(|| stream.peer_addr().ok()).flatten();
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(WRITE_TIMEOUT));
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(options.idle_timeout);
    let for_sockets = Stopping(stopping.clone());
    let service = service_fn(move |mut request: Request<Incoming>| {
        if request.headers().contains_key(UPGRADE) {
            request.extensions_mut().insert(for_sockets.clone());
        }
        if let Some(peer) = peer {
            request.extensions_mut().insert(ConnectInfo(peer));
        }
        site.answer(request.map(Body::new))
    });
    let mut connection =
        pin!(builder.serve_connection(TokioIo::new(Box::pin(stream)), service).with_upgrades());
    tokio::select! {
        biased;
        _ = &mut connection => return,
        _ = stopping.changed() => connection.as_mut().graceful_shutdown(),
    }
    connection.await.ok();
}
