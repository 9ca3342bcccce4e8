//! Runs PostgreSQL's programs so that they never outlive us, and never run as root.

use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt, lchown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::error::SetupError;

/// Runs its arguments until they end or its input closes, which it does however we end, even by
/// `SIGKILL`. Its output is the cluster's folder, which it keeps open as descriptor 9.
const SUPERVISOR: &str = r#"
exec 9<&1 8<&0 1>&2
"$@" </dev/null 8<&- & program=$!
(read -r _ <&8; while kill -INT $program; do sleep 1; done) & watcher=$!
wait $program; status=$?
kill $watcher
[ -z "$REMOVE" ] || [ $status != 0 ] || rm -rf "$REMOVE"
exit $status
"#;

/// The user and group that PostgreSQL runs as, where that cannot be us: it refuses to be root.
pub struct Account(Option<(u32, u32)>);

impl Account {
    pub fn choose() -> Result<Self, SetupError> {
        if !rustix::process::geteuid().is_root() {
            return Ok(Self(None));
        }
        let id = |flag: &str, user: &str| {
            String::from_utf8(Command::new("id").args([flag, user]).output().ok()?.stdout)
                .ok()?
                .trim()
                .parse()
                .ok()
        };
        let found = ["postgres", "nobody"].into_iter().find_map(|user| id("-u", user).zip(id("-g", user)));
        found.map(Some).map(Self).ok_or_else(|| {
            SetupError::Other(
                "PostgreSQL cannot run as root, and there is no user `postgres` or `nobody`".to_owned(),
            )
        })
    }

    /// Makes `path`, and all below it, the account's.
    pub fn give(&self, path: &Path) -> io::Result<()> {
        let (Some((user, group)), metadata) = (self.0, path.symlink_metadata()?) else { return Ok(()) };
        if metadata.uid() == user {
            return Ok(());
        }
        if metadata.is_dir() {
            path.read_dir()?.try_for_each(|entry| self.give(&entry?.path()))?;
        }
        lchown(path, Some(user), Some(group))
    }

    /// How a [`command`](Self::command) names its folder. The account may have no right to pass
    /// through the folders above, as under `/root`, and an open descriptor leads round them.
    pub fn path_to(&self, home: &Path) -> PathBuf {
        if self.0.is_some() && cfg!(target_os = "linux") { "/proc/self/fd/9".into() } else { home.to_owned() }
    }

    /// A supervisor, to which a program and its arguments are to be added. `remove` goes when that has ended well.
    pub fn command(&self, home: &Path, log: &Path, remove: Option<&Path>) -> io::Result<Command> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", SUPERVISOR, "terrace-supervisor"]).env("REMOVE", remove.unwrap_or(Path::new("")));
        command.stdin(Stdio::piped()).stdout(File::open(home)?).stderr(File::create(log)?).current_dir("/");
        // In a group of its own, a Ctrl-C reaches us first, and requests can finish.
        command.process_group(0);
        if let Some((user, group)) = self.0 {
            command.uid(user).gid(group);
        }
        Ok(command)
    }
}
