//! The servers that `host`, `hostaddr` and `port` name between them.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use super::parameters::Parameters;

const DEFAULT_PORT: u16 = 5432;
/// libpq has one of these compiled in.
const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/run/postgresql", "/tmp"];
const LOCALHOST: &str = "localhost";

#[derive(Clone)]
pub struct Host {
    /// A name, an address as text, or a socket's folder. It is what a certificate must name.
    pub name: Option<String>,
    /// Where to connect, with no lookup of the name.
    pub address: Option<SocketAddr>,
    pub port: u16,
    is_hidden: bool,
}

pub fn list(parameters: &Parameters) -> Result<Vec<Host>, String> {
    let split =
        |name| parameters.get(name).map_or(Vec::new(), |list| list.split(',').map(str::trim).collect());
    let names = split("host");
    let addresses = split("hostaddr");
    let ports = split("port");
    let count = names.len().max(addresses.len()).max(1);
    if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
        return Err("host and hostaddr must be lists of the same length".to_owned());
    }
    if ports.len() > 1 && ports.len() != count {
        return Err("there must be one port, or one for each host".to_owned());
    }
    let host = |index: usize| {
        let port = match entry(&ports, if ports.len() == 1 { 0 } else { index }) {
            Some(port) => port
                .parse()
                .ok()
                .filter(|port| *port != 0)
                .ok_or("a port must be a number from 1 to 65535 (in a password, write / as %2F)")?,
            None => DEFAULT_PORT,
        };
        let address = entry(&addresses, index).map(str::parse::<IpAddr>).transpose();
        let address = address.map_err(|_| "hostaddr must be an IP address")?;
        let name = entry(&names, index).or_else(|| address.is_none().then(|| default_name(port)));
        Ok(Host {
            name: name.map(str::to_owned),
            address: address.map(|address| SocketAddr::new(address, port)),
            port,
            is_hidden: parameters.hides_hosts,
        })
    };
    (0..count).map(host).collect()
}

fn entry<'l>(list: &[&'l str], index: usize) -> Option<&'l str> {
    list.get(index).copied().filter(|entry| !entry.is_empty())
}

fn default_name(port: u16) -> &'static str {
    SOCKET_FOLDERS
        .into_iter()
        .find(|folder| Path::new(&socket_in(folder, port)).exists())
        .unwrap_or(LOCALHOST)
}

fn socket_in(folder: &str, port: u16) -> String {
    format!("{folder}/.s.PGSQL.{port}")
}

impl Host {
    /// The path of its Unix socket, if it is one. An abstract socket's starts with `@`.
    pub fn socket(&self) -> Option<String> {
        let folder =
            self.name.as_ref().filter(|name| self.address.is_none() && name.starts_with(['/', '@']))?;
        Some(socket_in(folder, self.port))
    }

    /// The same host, at this one of its addresses.
    pub fn at(&self, address: SocketAddr) -> Self {
        Self { address: Some(address), ..self.clone() }
    }

    pub fn names_in_password_file(&self) -> Vec<String> {
        let name = self.name_or_address();
        if SOCKET_FOLDERS.contains(&name.as_str()) { vec![name, LOCALHOST.to_owned()] } else { vec![name] }
    }

    fn name_or_address(&self) -> String {
        self.name.clone().or_else(|| Some(self.address?.ip().to_string())).unwrap_or_default()
    }
}

impl fmt::Display for Host {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = self.name_or_address();
        if self.is_hidden {
            write!(out, "the URL's host (in a password, write / as %2F and @ as %40)")
        } else if name.contains(':') {
            write!(out, "[{}]:{}", name.escape_debug(), self.port)
        } else {
            write!(out, "{}:{}", name.escape_debug(), self.port)
        }
    }
}
