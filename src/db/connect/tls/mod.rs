//! Asks a server for TLS, and shakes hands: <https://www.postgresql.org/docs/current/libpq-ssl.html>.
//!
//! rustls does the protocol and ring the cryptography. Which certificates to trust is decided here,
//! by OpenSSL's rules. Those of the web refuse what PostgreSQL's own manual has people make: version 1
//! certificates, an authority's certificate as the server's, and a host named only in the subject.

mod certificate;
mod chain;
mod files;
mod identity;
mod names;
mod revocation;
mod settings;
mod verifier;

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::client::Resumption;
use rustls::pki_types::{DnsName, ServerName};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::error::ConnectError;
use super::stream::Stream;
use certificate::Certificate;
use identity::Identity;
pub use settings::{Mode, TlsSettings};
use verifier::Verifier;

/// Its length, and the code 1234 5679.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];
const ALPN_PROTOCOL: &[u8] = b"postgresql";

pub enum Negotiation {
    Encrypted(Stream),
    /// The server has no TLS. The socket is still good for a login.
    Declined(TcpStream),
    /// The handshake failed.
    Failed(ConnectError),
}

pub async fn negotiate(
    mut socket: TcpStream,
    host: Option<&str>,
    settings: &TlsSettings,
) -> Result<Negotiation, ConnectError> {
    if !settings.is_direct {
        socket.write_all(&SSL_REQUEST).await?;
        // One byte and no more: nothing that came before the handshake may pass for encrypted.
        match socket.read_u8().await? {
            b'S' => {}
            b'N' => return Ok(Negotiation::Declined(socket)),
            // The text of an error is not shown, as nobody knows yet who sent it.
            _ => {
                return Err(ConnectError::unavailable("the server answered a request for TLS with an error"));
            }
        }
    }
    let identity = Arc::new(Identity::load(settings).map_err(ConnectError::refused)?);
    let config = client_config(host, settings, identity.clone()).map_err(ConnectError::refused)?;
    let stream = match TlsConnector::from(Arc::new(config)).connect(server_name(host), socket).await {
        Ok(stream) => stream,
        Err(error) => return Ok(Negotiation::Failed(handshake_error(&error))),
    };
    let (_, session) = stream.get_ref();
    if settings.is_direct && session.alpn_protocol() != Some(ALPN_PROTOCOL) {
        return Err(ConnectError::refused("the server does not support sslnegotiation=direct"));
    }
    if settings.must_identify() && !identity.was_sent() {
        return Err(ConnectError::refused(
            "the server asked for no client certificate, or there is none (sslcertmode=require)",
        ));
    }
    let presented = session.peer_certificates().and_then(<[_]>::first);
    let certificate_hash = presented.and_then(|der| Certificate::parse(der).ok()?.binding_hash());
    Ok(Negotiation::Encrypted(Stream { certificate_hash, ..Stream::new(stream) }))
}

/// Made for each connection, so that renewed files are seen.
fn client_config(
    host: Option<&str>,
    settings: &TlsSettings,
    identity: Arc<Identity>,
) -> Result<ClientConfig, String> {
    let mut config = ClientConfig::builder_with_provider(certificate::PROVIDER.clone())
        .with_protocol_versions(&settings.versions)
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier::load(host, settings)?))
        .with_client_cert_resolver(identity);
    config.alpn_protocols = vec![ALPN_PROTOCOL.to_vec()];
    config.enable_sni = settings.sends_name;
    config.resumption = Resumption::disabled();
    Ok(config)
}

/// Only for SNI, which is not sent for an address. The verifier has the host as it was written.
fn server_name(host: Option<&str>) -> ServerName<'static> {
    let name = host.and_then(|host| DnsName::try_from(host.to_owned()).ok());
    name.map_or(ServerName::from(std::net::IpAddr::from(Ipv4Addr::UNSPECIFIED)), ServerName::DnsName)
}

fn handshake_error(error: &io::Error) -> ConnectError {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(rustls::CertificateError::Other(cause))) => {
            ConnectError::refused(format!("the server's certificate is refused: {cause}"))
        }
        Some(cause) => ConnectError::refused(format!("the TLS handshake failed: {cause}")),
        None => ConnectError::unavailable(format!("the TLS handshake failed: {error}")),
    }
}
