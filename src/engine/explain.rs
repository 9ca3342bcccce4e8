//! Shows a plan to people: the tree of windows, and each level's SQL.

use super::{Engine, prepare};
use crate::config::ReadForm;
use crate::db::Failure;
use crate::error::Error;
use crate::exec::{Analysis, Runner, form};
use crate::model::Model;
use crate::plan::{Filter, Limit, Plan, Step, Strategy, Window, WindowId};
use crate::request::{Caller, Request};
use crate::sql::Statement;
use crate::text::excerpt;

impl Engine {
    /// With `analyze`, the query is run too.
    pub(crate) async fn explain(
        &self,
        request: &Request,
        caller: Option<&Caller>,
        analyze: bool,
    ) -> Result<String, Vec<Error>> {
        let served = self.served();
        let job = prepare(&served, request, caller)?;
        let compiled = &job.compiled;
        let executor = &self.0.executor;
        let distance = executor.database.primary.distance();
        let is_one_trip = form::is_one_trip(executor.read_form, &[&job], distance);
        let analyses = async |is_one_trip| {
            let mut runner = Runner::new(&served.limits);
            runner.analyses = Some(Vec::new());
            if analyze {
                let mut transaction = self.snapshot(served.database_caller(caller)).await?;
                runner.answer(&mut transaction, &[&job], is_one_trip).await?;
            }
            Ok(runner.analyses.unwrap_or_default().into_iter())
        };
        let failed = |failure: Failure| vec![failure.into_error()];

        let mut lines = vec!["Windows".to_owned()];
        describe_below(&served.schema.model, &compiled.plan, None, "  ", &mut lines);
        let mut of_levels = analyses(false).await.map_err(failed)?;
        for (index, statement) in compiled.statements.iter().enumerate() {
            describe_statement(&format!("Level {}", index + 1), statement, of_levels.next(), &mut lines);
        }
        if compiled.statements.len() > 1 && !compiled.plan.writes() {
            let reason = match executor.read_form {
                ReadForm::Auto => {
                    let rows = form::expected_rows(&compiled.plan, &job.bound);
                    format!(
                        "about {rows:.0} rows are expected, and the database is {:.2} ms away",
                        distance.as_secs_f64() * 1e3
                    )
                }
                _ => "--read-form says so".to_owned(),
            };
            let form = if is_one_trip { "in one round trip" } else { "one by one" };
            lines.push(format!("\nThe levels are sent {form}: {reason}."));
        }
        if is_one_trip {
            let analysis = analyses(true).await.map_err(failed)?.next();
            describe_statement("All levels", compiled.one_trip(&served.limits), analysis, &mut lines);
        }
        Ok(lines.join("\n"))
    }
}

/// `analysis` is `None` if nothing was run, and holds `None` if this statement was skipped.
fn describe_statement(
    title: &str,
    statement: &Statement,
    analysis: Option<Option<Analysis>>,
    lines: &mut Vec<String>,
) {
    let indented = |line: &str| format!("  {line}");
    let (measured, plan) = match analysis {
        Some(Some(Analysis { rows, time, plan })) => {
            let noun = if rows == 1 { "row" } else { "rows" };
            (format!(": {rows} {noun} in {:.2} ms", time.as_secs_f64() * 1e3), plan)
        }
        Some(None) => (": not run, as there are no parents".to_owned(), Vec::new()),
        None => Default::default(),
    };
    lines.push(format!("\n{title}{measured}"));
    lines.extend(statement.text.lines().map(indented));
    lines.extend((!plan.is_empty()).then(String::new));
    lines.extend(plan.iter().map(|line| indented(line)));
}

fn below(plan: &Plan, above: Option<WindowId>) -> impl Iterator<Item = (WindowId, &Window)> {
    plan.windows
        .iter_enumerated()
        .filter(move |(_, window)| window.parents.map(|parents| plan.parents[parents].window) == above)
}

fn describe_below(
    model: &Model,
    plan: &Plan,
    above: Option<WindowId>,
    indent: &str,
    lines: &mut Vec<String>,
) {
    for (id, window) in below(plan, above) {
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
            (None, false) => "inlined in its parent's statement".to_owned(),
        };
        let groups = window.parents.into_iter().flat_map(|parents| &plan.parents[parents].groups);
        let hops = groups.flat_map(|group| &group.hops);
        let mut links: Vec<_> = hops
            .map(|hop| format!("; {}{}", hop.link.describe(), if hop.indexed { "" } else { ", no index" }))
            .collect();
        let is_given =
            window.parents.is_none() && window.members.iter().any(|it| it.relation.source.is_some());
        links.extend(is_given.then(|| "; @sql".to_owned()));
        links.dedup();
        lines.push(format!("{indent}{}: {gives} ({place}{})", window.label, links.concat()));
        let deeper = format!("{indent}  ");
        window.members.iter().for_each(|member| describe_filter(&member.filter, &deeper, lines));
        describe_below(model, plan, Some(id), &deeper, lines);
    }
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
