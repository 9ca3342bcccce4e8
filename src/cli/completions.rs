//! `terrace completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Command, CommandResult, print};

#[derive(clap::Args)]
pub struct Args {
    /// The shell to write the script for
    shell: Shell,
}

pub fn run(args: &Args) -> CommandResult {
    // Written straight to a pipe that has closed, it would panic.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Command::command(), "terrace", &mut script);
    print(&String::from_utf8_lossy(&script))
}
