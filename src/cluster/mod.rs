//! A private PostgreSQL, for `terrace dev` and the tests.
//!
//! Its folder is a stored format, which every later release must open:
//!
//! | | |
//! | --- | --- |
//! | `postgres/data/` | PostgreSQL's own data folder |
//! | `password` | The password of the user `terrace`, readable by the owner alone |
//! | `jwt-secret` | Signs the tokens of `terrace token`. It is made when it is first needed. |
//! | `port` | The port of the last run, which the next one tries first |
//! | `log`, `lock` | PostgreSQL's log of the last run; held while the cluster is in use |

mod binaries;
mod locale;
mod process;

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::Child;
use std::time::{Duration, Instant};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio_postgres::types::Type;

use crate::db::{self, setup_error};
use crate::error::SetupError;
use crate::sql::quote;
use process::Account;

const USER: &str = "terrace";
const START_TIMEOUT: Duration = Duration::from_secs(120);

/// A running cluster. It stops when this is dropped, and also if the process dies without that.
pub struct Cluster {
    supervisor: Child,
    binaries: PathBuf,
    port: u16,
    password: String,
    _lock: File,
}

/// How long a cluster's data is meant to last.
///
/// A durable cluster is a person's, so a new one sorts text as a dictionary does, where PostgreSQL has ICU.
/// The others are for tests, and sort it by its bytes, which is the same on every machine.
#[derive(Clone, Copy, PartialEq)]
pub enum Lifetime {
    /// Between runs, and through a power cut.
    Durable,
    /// Between runs, with no `fsync`.
    Scratch,
    /// The folder is removed when the cluster stops.
    Temporary,
}

impl Cluster {
    /// Starts the cluster in `folder`, and makes it first if there is none. `settings` are `name=value`.
    ///
    /// # Errors
    ///
    /// If there is no PostgreSQL to run, the folder is in use, or the server does not start.
    pub async fn start(folder: &Path, lifetime: Lifetime, settings: &[&str]) -> Result<Self, SetupError> {
        let in_folder =
            || SetupError::cannot::<io::Error>(format!("use the data folder {}", folder.display()));
        let lock = claim(folder).map_err(in_folder())?;
        let folder = &folder.canonicalize().map_err(in_folder())?;
        let account = Account::choose()?;
        let home = folder.join("postgres");
        let log = folder.join("log");
        let version = fs::read_to_string(home.join("data/PG_VERSION")).ok();
        let binaries = binaries::find(version.as_deref().map(str::trim)).await?;
        let password = password(folder, version.is_none()).map_err(in_folder())?;
        DirBuilder::new().recursive(true).mode(0o700).create(&home).map_err(in_folder())?;
        account.give(if lifetime == Lifetime::Temporary { folder } else { &home }).map_err(in_folder())?;
        if version.is_none() {
            initialize(&account, &binaries, &home, &password, lifetime, &log)?;
        }

        let began = Instant::now();
        loop {
            let port = choose_port(folder).map_err(in_folder())?;
            let mut server = account
                .command(&home, &log, Some(folder.as_path()).filter(|_| lifetime == Lifetime::Temporary))
                .map_err(in_folder())?;
            server
                .arg(binaries.join("postgres"))
                .arg("-D")
                .arg(account.path_to(&home).join("data"))
                .args(["-p", &port.to_string()]);
            let own = [
                "listen_addresses=127.0.0.1",
                "unix_socket_directories=",
                if lifetime == Lifetime::Durable { "fsync=on" } else { "fsync=off" },
            ];
            server.args(own.iter().chain(settings).flat_map(|setting| ["-c", setting]));
            let supervisor = server.spawn().map_err(SetupError::cannot("start PostgreSQL"))?;
            let _lock = lock.try_clone().map_err(in_folder())?;
            let mut cluster =
                Self { supervisor, binaries: binaries.clone(), port, password: password.clone(), _lock };
            let Err(cause) = cluster.wait_until_ready(began).await else {
                if lifetime == Lifetime::Durable && version.is_some() {
                    cluster.refresh_collations().await?;
                }
                return Ok(cluster);
            };
            // The server of a run that was killed may still be stopping, or the port was taken meanwhile.
            let said = fs::read_to_string(&log).unwrap_or_default();
            if !(said.contains("postmaster.pid") || said.contains("could not bind"))
                || began.elapsed() > START_TIMEOUT / 8
            {
                return Err(SetupError::Other(format!("PostgreSQL did not start: {cause}\n{}", said.trim())));
            }
        }
    }

    async fn wait_until_ready(&mut self, began: Instant) -> Result<(), SetupError> {
        loop {
            tokio::time::sleep(Duration::from_millis(25)).await;
            let has_ended = !matches!(self.supervisor.try_wait(), Ok(None));
            match db::connect(&isolated(&self.url("postgres"))).await {
                Ok(_) if !has_ended => return Ok(()),
                Err(cause)
                    if has_ended
                        || began.elapsed() > START_TIMEOUT
                        || cause.to_string().contains("password") =>
                {
                    return Err(cause);
                }
                Ok(_) => return Err(SetupError::Other("it ended at once".to_owned())),
                Err(_) => {}
            }
        }
    }

    /// Rebuilds the indexes of each database that another version of ICU has sorted.
    async fn refresh_collations(&self) -> Result<(), SetupError> {
        let connection = db::connect(&isolated(&self.url("postgres"))).await?;
        let databases = "select datname::text from pg_database where datallowconn";
        for row in connection.query_typed(databases, &[]).await.map_err(setup_error)? {
            let name: &str = row.try_get(0).map_err(setup_error)?;
            // The cluster starts all the same, or its owner could not get in to mend it.
            if let Err(cause) = self.refresh_collation(name).await {
                eprintln!("warning: cannot bring the indexes of `{name}` up to date with ICU: {cause}");
            }
        }
        Ok(())
    }

    async fn refresh_collation(&self, database: &str) -> Result<(), SetupError> {
        let url = self.url(&utf8_percent_encode(database, NON_ALPHANUMERIC).to_string());
        let connection = db::connect(&isolated(&url)).await?;
        if locale::is_stale(&connection).await.map_err(setup_error)? {
            locale::refresh(&connection, database).await.map_err(setup_error)?;
        }
        Ok(())
    }

    /// The URL of `database`, with the password.
    pub fn url(&self, database: &str) -> String {
        format!("postgres://{USER}:{}@127.0.0.1:{}/{database}", self.password, self.port)
    }

    /// The folder of PostgreSQL's programs.
    pub fn binaries(&self) -> &Path {
        &self.binaries
    }

    /// Makes the database `name` if there is none, and returns its URL.
    ///
    /// # Errors
    ///
    /// If PostgreSQL refuses.
    pub async fn database(&self, name: &str) -> Result<String, SetupError> {
        let connection = db::connect(&isolated(&self.url("postgres"))).await?;
        let look = "select from pg_database where datname = $1";
        if connection.query_typed(look, &[(&name, Type::TEXT)]).await.map_err(setup_error)?.is_empty() {
            connection
                .batch_execute(&format!("create database {}", quote(name)))
                .await
                .map_err(setup_error)?;
        }
        Ok(self.url(name))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Waiting closes the supervisor's input, which is its signal.
        self.supervisor.wait().ok();
    }
}

/// A cluster's URL for Terrace's own use. The user's `PG…` variables and files are meant for other servers.
pub fn isolated(url: &str) -> String {
    format!("{url}?use_environment=false")
}

fn make_folder(folder: &Path) -> io::Result<()> {
    if !folder.exists() {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        fs::write(folder.join(".gitignore"), "*\n")?;
    }
    Ok(())
}

/// The random secret in the file `name` of the data folder. Both are made if they are missing.
pub fn secret(folder: &Path, name: &str) -> io::Result<String> {
    make_folder(folder)?;
    let path = folder.join(name);
    if !path.exists() {
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(io::Error::other)?;
        write_secret(&path, &hex::encode(random))?;
    }
    Ok(fs::read_to_string(path)?.trim().to_owned())
}

fn claim(folder: &Path) -> io::Result<File> {
    make_folder(folder)?;
    let lock = File::create(folder.join("lock"))?;
    lock.try_lock().map_err(|_| {
        io::Error::other("another `terrace dev` is using it: stop that, or pass another --data-dir")
    })?;
    Ok(lock)
}

fn write_secret(path: &Path, secret: &str) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    file.write_all(secret.as_bytes())?;
    file.sync_all()
}

fn password(folder: &Path, is_new: bool) -> io::Result<String> {
    let path = folder.join("password");
    if is_new {
        let mut random = [0; 16];
        getrandom::fill(&mut random).map_err(io::Error::other)?;
        write_secret(&path, &hex::encode(random))?;
    }
    let text = fs::read_to_string(path)
        .map_err(|cause| io::Error::other(format!("its file `password`: {cause}")))?;
    Ok(text.trim().to_owned())
}

fn choose_port(folder: &Path) -> io::Result<u16> {
    let last = fs::read_to_string(folder.join("port")).ok().and_then(|port| port.trim().parse().ok());
    let listen = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    let port = listen(last.unwrap_or(0)).or_else(|_| listen(0))?.local_addr()?.port();
    fs::write(folder.join("port"), port.to_string())?;
    Ok(port)
}

/// Makes the data folder under another name first, so that an interrupted run leaves no half of one.
fn initialize(
    account: &Account,
    binaries: &Path,
    home: &Path,
    password: &str,
    lifetime: Lifetime,
    log: &Path,
) -> Result<(), SetupError> {
    let run = || {
        write_secret(&home.join("password"), password)?;
        account.give(&home.join("password"))?;
        for locale in locale::choices(lifetime) {
            fs::remove_dir_all(home.join("new")).ok();
            let mut initdb = account.command(home, log, None)?;
            let inside = account.path_to(home);
            initdb
                .arg(binaries.join("initdb"))
                .arg("-D")
                .arg(inside.join("new"))
                .arg("--pwfile")
                .arg(inside.join("password"));
            initdb.args(["-U", USER, "-A", "scram-sha-256", "-E", "UTF8"]).args(locale);
            let mut running = initdb.args((lifetime != Lifetime::Durable).then_some("--no-sync")).spawn()?;
            let _input = running.stdin.take();
            if running.wait()?.success() {
                fs::remove_file(home.join("password"))?;
                return fs::rename(home.join("new"), home.join("data"));
            }
        }
        Err(io::Error::other(fs::read_to_string(log)?))
    };
    run().map_err(SetupError::cannot("make a PostgreSQL cluster"))
}
