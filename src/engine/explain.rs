//! Explains a plan: the tree of windows, and each level's SQL, with its rows and time if it is run.

mod report;

use apollo_compiler::executable::OperationType;

use super::{Engine, Served, prepare};
use crate::config::ReadForm;
use crate::db::Failure;
use crate::error::Error;
use crate::exec::{Analysis, Job, Runner, form};
use crate::model::Model;
use crate::plan::{Filter, Limit, Plan, Step, Strategy, Window, WindowId};
use crate::request::{Caller, Request};
use crate::sql::Statement;
use crate::text::excerpt;
use report::{Report, Run, StatementReport, WindowReport};

impl Engine {
    /// With `analyze`, a query is run too. A mutation never is.
    pub(crate) async fn explain(
        &self,
        request: &Request,
        caller: Option<&Caller>,
        analyze: bool,
    ) -> Result<Report, Vec<Error>> {
        let served = self.served();
        let job = prepare(&served, request, caller)?;
        let compiled = &job.compiled;
        let executor = &self.0.executor;
        let distance = executor.database.primary.distance();
        let is_one_trip = form::is_one_trip(executor.read_form, &[&job], distance);
        let is_mutation = job.kind == OperationType::Mutation;
        let runs = async |is_one_trip| match analyze && !is_mutation {
            true => {
                self.measure(&served, &job, caller, is_one_trip).await.map_err(|it| vec![it.into_error()])
            }
            false => Ok(Vec::new()),
        };

        let mut level_runs = runs(false).await?.into_iter();
        let levels = compiled.statements.iter().zip(1..).map(|(statement, level)| {
            describe_statement(format!("Level {level}"), statement, level_runs.next())
        });
        let levels = levels.collect();
        let one_trip = match is_one_trip {
            true => {
                let statement = compiled.one_trip(&served.limits);
                Some(describe_statement("All levels".to_owned(), statement, runs(true).await?.pop()))
            }
            false => None,
        };
        let note = if is_mutation {
            analyze.then(|| "A mutation is not run, so it has no rows or times.".to_owned())
        } else if compiled.statements.len() > 1 {
            let reason = match executor.read_form {
                ReadForm::Auto => {
                    let rows = form::expected_rows(&compiled.plan, &job.bound);
                    let ms = distance.as_secs_f64() * 1e3;
                    format!("about {rows:.0} rows are expected, and the database is {ms:.2} ms away")
                }
                _ => "--read-form says so".to_owned(),
            };
            let form = if is_one_trip { "in one round trip" } else { "one by one" };
            Some(format!("The levels are sent {form}: {reason}."))
        } else {
            None
        };
        let windows = describe_below(&served.schema.model, &compiled.plan, None);
        Ok(Report { windows, levels, note, one_trip })
    }

    /// Runs the statements of `job` in a read-only transaction, as its caller.
    async fn measure(
        &self,
        served: &Served,
        job: &Job,
        caller: Option<&Caller>,
        is_one_trip: bool,
    ) -> Result<Vec<Run>, Failure> {
        let mut runner = Runner::new(&served.limits);
        runner.analyses = Some(Vec::new());
        let mut transaction = self.snapshot(served.database_caller(caller)).await?;
        runner.answer(&mut transaction, &[job], is_one_trip).await?;
        let runs = runner.analyses.into_iter().flatten().map(|analysis| match analysis {
            Some(Analysis { rows, time, plan }) => Run::Measured { rows, ms: time.as_secs_f64() * 1e3, plan },
            None => Run::NoParents,
        });
        Ok(runs.collect())
    }
}

fn describe_statement(title: String, statement: &Statement, run: Option<Run>) -> StatementReport {
    StatementReport { title, sql: statement.text.to_string(), run }
}

fn below(plan: &Plan, above: Option<WindowId>) -> impl Iterator<Item = (WindowId, &Window)> {
    plan.windows
        .iter_enumerated()
        .filter(move |(_, window)| window.parents.map(|parents| plan.parents[parents].window) == above)
}

fn describe_below(model: &Model, plan: &Plan, above: Option<WindowId>) -> Vec<WindowReport> {
    below(plan, above).map(|(id, window)| describe_window(model, plan, id, window)).collect()
}

fn describe_window(model: &Model, plan: &Plan, id: WindowId, window: &Window) -> WindowReport {
    let ty = &model[window.ty].name;
    let gives = match window.limit {
        _ if window.summary => format!("aggregates over {ty}"),
        Limit::First(_) | Limit::Page { .. } => format!("[{ty}]"),
        Limit::None | Limit::Fixed(_) => ty.clone(),
    };
    let level =
        plan.steps.iter().position(|step| matches!(step, Step::Level(windows) if windows.contains(&id)));
    let place = match (level, window.members.is_empty()) {
        (Some(level), _) => format!("level {}", level + 1),
        (None, true) => "no table to read".to_owned(),
        (None, false) if plan.is_mutation && window.parents.is_none() => "returned by its write".to_owned(),
        (None, false) => "inlined in its parent's statement".to_owned(),
    };
    let groups = window.parents.into_iter().flat_map(|parents| &plan.parents[parents].groups);
    let hops = groups.flat_map(|group| &group.hops);
    let mut links: Vec<_> = hops
        .map(|hop| format!("{}{}", hop.link.describe(), if hop.indexed { "" } else { ", no index" }))
        .collect();
    let is_given = window.parents.is_none() && window.members.iter().any(|it| it.relation.source.is_some());
    links.extend(is_given.then(|| "@sql".to_owned()));
    links.dedup();
    let mut filters = Vec::new();
    window.members.iter().for_each(|member| describe_filter(&member.filter, "", &mut filters));
    let windows = describe_below(model, plan, Some(id));
    WindowReport { label: window.label.clone(), gives, place, links, filters, windows }
}

fn describe_filter(filter: &Filter, indent: &str, lines: &mut Vec<String>) {
    for children in filter.children() {
        let strategy = match children.strategy {
            Strategy::Lateral => "lateral with bool_or".to_owned(),
            Strategy::Exists(reason) => format!("exists, as {reason}"),
        };
        lines.push(format!(
            "{indent}filter through {} ({}): {strategy}",
            children.name,
            children.hop.link.describe()
        ));
        describe_filter(&children.filter, &format!("{indent}  "), lines);
    }
}

/// The tree of windows on one line, with no value in it: `authors { books { reviews } }`.
pub fn outline(plan: &Plan) -> String {
    fn level(plan: &Plan, above: Option<WindowId>) -> String {
        let each = below(plan, above).take(16).map(|(id, window)| match level(plan, Some(id)) {
            inner if inner.is_empty() => window.label.clone(),
            inner => format!("{} {{ {inner} }}", window.label),
        });
        each.collect::<Vec<_>>().join(" ")
    }
    excerpt(&level(plan, None), 500)
}
