//! `terrace explain`.

use super::flags::{DatabaseFlag, ReadFormFlag, RoleFlag, SchemaFlag};
use super::{CommandResult, print};
use crate::error::SetupError;
use crate::{Caller, Config, Engine, Request};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    schema: SchemaFlag,
    #[command(flatten)]
    database: DatabaseFlag,
    /// The query's variables, as a JSON object
    #[arg(long, value_name = "JSON", default_value = "{}")]
    variables: String,
    /// The operation to explain, where the document has several
    #[arg(long, value_name = "NAME")]
    operation_name: Option<String>,
    #[command(flatten)]
    role: RoleFlag,
    #[command(flatten)]
    read_form: ReadFormFlag,
    /// The caller's claims, as a JSON object
    #[arg(long, value_name = "JSON")]
    claims: Option<String>,
    /// As an Apollo Federation 2 subgraph, to explain _entities
    #[arg(long)]
    federation: bool,
    /// Run the query too, and add each level's rows, time and PostgreSQL's plan
    #[arg(long)]
    analyze: bool,
    /// The GraphQL query, or - to read it from standard input
    query: String,
}

pub async fn run(args: Args) -> CommandResult {
    let query = match &*args.query {
        "-" => std::io::read_to_string(std::io::stdin()).map_err(SetupError::cannot("read the query"))?,
        _ => args.query,
    };
    let config = Config { read_form: args.read_form.get(), federation: args.federation, ..Config::default() };
    let engine = Engine::connect(args.schema.load()?, &args.database.url, config).await?;
    let request = Request { query, operation_name: args.operation_name, variables: Ok(args.variables) };
    let describe = |error: &crate::Error| match error.locations().first() {
        Some(at) => format!("{}:{}: {error}", at.line, at.column),
        None => error.to_string(),
    };
    let claims = args.claims.as_deref().unwrap_or("{}");
    if !serde_json::from_str(claims).is_ok_and(|claims: serde_json::Value| claims.is_object()) {
        return Err(SetupError::Other("--claims must be a JSON object".to_owned()));
    }
    let is_signed_in = args.claims.is_some() || !args.role.roles.is_empty();
    let caller = is_signed_in.then(|| Caller::with_text(args.role.roles, claims, None));
    let explained = engine.explain(&request, caller.as_ref(), args.analyze).await;
    let report = explained
        .map_err(|errors| SetupError::Other(errors.iter().map(describe).collect::<Vec<_>>().join("\n")))?;
    print(&report.to_string())
}
