//! The `terrace` command: a file for each subcommand.

mod check;
mod completions;
mod demo;
mod dev;
mod explain;
mod flags;
mod introspect;
mod migrate;
mod print_schema;
mod serve;
mod subgraphs;
mod token;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, CommandFactory, FromArgMatches, Parser};

use crate::diagnostic::Diagnostic;
use crate::error::SetupError;

type CommandResult = Result<(), SetupError>;

/// A GraphQL server for PostgreSQL that runs one SQL statement for each level of a query.
#[derive(Parser)]
#[command(
    name = "terrace",
    version,
    max_term_width = 110,
    after_help = "Start with `terrace dev`, which serves a demo and needs nothing else."
)]
enum Command {
    /// Start a private PostgreSQL, migrate it, serve, and reload when the schema changes
    Dev(dev::Args),
    /// Serve a schema from a database whose tables match it
    Serve(serve::Args),
    /// Serve every deployment in a graph-node store, read-only
    Subgraphs(subgraphs::Args),
    /// Make a database's tables match a schema, or write and run migration files that do
    Migrate(migrate::Args),
    /// Print a schema for the tables and views that a database has
    Introspect(introspect::Args),
    /// Validate a schema, and with a database also its tables and indexes
    Check(check::Args),
    /// Print the generated API, for code generators
    PrintSchema(print_schema::Args),
    /// Show the windows of a query, and the SQL of each level
    Explain(explain::Args),
    /// Print a signed token, to try a schema's rules with
    Token(token::Args),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let matches = Command::command().mut_subcommands(|command| command.mut_args(with_variable)).get_matches();
    let command = Command::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(SetupError::cannot("start"));
    match runtime.and_then(|runtime| runtime.block_on(run(command))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command) -> CommandResult {
    match command {
        Command::Dev(args) => dev::run(args).await,
        Command::Serve(args) => serve::run(args).await,
        Command::Subgraphs(args) => subgraphs::run(args).await,
        Command::Migrate(args) => migrate::run(args).await,
        Command::Introspect(args) => introspect::run(args).await,
        Command::Check(args) => check::run(args).await,
        Command::PrintSchema(args) => print_schema::run(args).await,
        Command::Token(args) => token::run(args),
        Command::Explain(args) => explain::run(args).await,
        Command::Completions(args) => completions::run(&args),
    }
}

/// Every flag is also a variable: `--max-first` is `TERRACE_MAX_FIRST`.
fn with_variable(arg: Arg) -> Arg {
    let Some(flag) = arg.get_long() else { return arg };
    let own = format!("TERRACE_{}", flag.to_uppercase().replace('-', "_"));
    let variable = if flag == "database-url" && std::env::var_os(&own).is_none() {
        "DATABASE_URL".to_owned()
    } else {
        own
    };
    // Their values can be secrets, which `--help` must not show.
    let arg = arg.env(variable).hide_env_values(true);
    if matches!(arg.get_action(), ArgAction::SetTrue) {
        arg.value_parser(BoolishValueParser::new())
    } else {
        arg
    }
}

/// A reader that has had enough, such as `head`, is no error.
fn print(text: &str) -> CommandResult {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(SetupError::cannot("write the output")(error))
        }
        _ => Ok(()),
    }
}

fn warn<'w>(warnings: impl IntoIterator<Item = &'w Diagnostic>) {
    warnings.into_iter().for_each(|warning| eprintln!("warning: {warning}\n"));
}
