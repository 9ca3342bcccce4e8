//! Finds a named group of parameters: <https://www.postgresql.org/docs/current/libpq-pgservice.html>.

use std::path::{Path, PathBuf};

use super::parameters::{Environment, keyword};

/// libpq has one of these compiled in: Debian's, Red Hat's, or that of a build from source.
const SYSTEM_FOLDERS: [&str; 3] = ["/etc/postgresql-common", "/etc", "/usr/local/pgsql/etc"];

type Service = Vec<(&'static str, String)>;

pub fn find(service: &str, environment: Environment) -> Result<Service, String> {
    let in_home =
        || Some(Path::new(&environment("HOME")?).join(".pg_service.conf")).filter(|path| path.exists());
    let own = environment("PGSERVICEFILE").map(PathBuf::from).or_else(in_home);
    let folders = environment("PGSYSCONFDIR").map_or(SYSTEM_FOLDERS.map(String::from).into(), |it| vec![it]);
    let shared = folders.iter().map(|folder| Path::new(folder).join("pg_service.conf"));
    for path in own.into_iter().chain(shared.filter(|path| path.exists())) {
        let in_file = |cause: String| format!("the service file {}: {cause}", path.display());
        let text = std::fs::read_to_string(&path).map_err(|error| in_file(error.to_string()))?;
        if let Some(found) = section(&text, service).map_err(in_file)? {
            return Ok(found);
        }
    }
    Err(format!("no service file defines `{}`", service.escape_debug()))
}

fn section(text: &str, service: &str) -> Result<Option<Service>, String> {
    let header = format!("[{service}]");
    let mut lines = text.lines().map(str::trim).zip(1..);
    if !lines.any(|(line, _)| line.starts_with(&header)) {
        return Ok(None);
    }
    let parameter = |line: &str| {
        let (key, value) = line.split_once('=')?;
        Some((keyword(key).filter(|name| *name != "service")?, value.to_owned()))
    };
    lines
        .take_while(|(line, _)| !line.starts_with('['))
        .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
        .map(|(line, number)| parameter(line).ok_or_else(|| format!("line {number} is not parameter=value")))
        .collect::<Result<_, _>>()
        .map(Some)
}
