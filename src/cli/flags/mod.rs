//! The flags that several commands share.

mod logs;
mod server;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};

use crate::error::SetupError;
use crate::{ReadForm, Schema};
pub use server::ServerFlags;

#[derive(Args)]
pub struct SchemaFlag {
    /// A GraphQL SDL file, or a folder of .graphql files
    #[arg(long = "schema", value_name = "PATH")]
    pub path: PathBuf,
}

impl SchemaFlag {
    /// Shows the warnings too.
    pub fn load(&self) -> Result<Schema, SetupError> {
        Schema::load(&self.path).inspect(|schema| super::warn(schema.warnings()))
    }
}

#[derive(Args)]
pub struct DatabaseFlag {
    /// The database, as postgres://user:password@host:5432/name
    #[arg(long = "database-url", value_name = "URL")]
    pub url: String,
}

#[derive(Args)]
pub struct RoleFlag {
    /// Under @allow rules: as a caller with this role (repeatable)
    #[arg(long = "role", value_name = "ROLE")]
    pub roles: Vec<String>,
}

#[derive(Args)]
pub struct ReadFormFlag {
    /// How the levels of a read go to the database
    #[arg(long, value_name = "FORM", default_value = "auto")]
    read_form: Form,
}

#[derive(Clone, Copy, ValueEnum)]
enum Form {
    /// Whichever should be faster
    Auto,
    /// All levels in one statement
    OneTrip,
    /// One statement for each level
    Levels,
}

impl ReadFormFlag {
    pub fn get(&self) -> ReadForm {
        match self.read_form {
            Form::Auto => ReadForm::Auto,
            Form::OneTrip => ReadForm::OneTrip,
            Form::Levels => ReadForm::Levels,
        }
    }
}

/// `30` or `0.25`, and also `30s` or `250ms`.
#[derive(Clone, Copy)]
pub struct Seconds(pub Duration);

impl std::str::FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (number, unit) =
            text.strip_suffix("ms").map_or((text.trim_end_matches('s'), 1.0), |number| (number, 0.001));
        let time =
            number.parse().ok().and_then(|number: f64| Duration::try_from_secs_f64(number * unit).ok());
        time.map(Self).ok_or("expected a number of seconds, such as 30 or 0.25")
    }
}

impl std::fmt::Display for Seconds {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.as_secs_f64().fmt(formatter)
    }
}
