//! Shows a plan to people: the tree of windows, and each level's SQL.

use super::{Engine, prepare};
use crate::error::Error;
use crate::exec::{Analysis, Runner};
use crate::model::Model;
use crate::plan::{Filter, Limit, Plan, Step, Strategy, Window, WindowId};
use crate::request::{Caller, Request};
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
        let mut runner = Runner::new(&served.limits);
        runner.analyses = Some(Vec::new());
        if analyze {
            let run = async {
                runner.answer(&mut self.snapshot(served.database_caller(caller)).await?, &[&job]).await
            };
            run.await.map_err(|failure| vec![failure.into_error()])?;
        }

        let mut lines = vec!["Windows".to_owned()];
        describe_below(&served.schema.model, &job.compiled.plan, None, "  ", &mut lines);
        let mut analyses = runner.analyses.unwrap_or_default().into_iter();
        for (index, statement) in job.compiled.statements.iter().enumerate() {
            let indented = |line: &str| format!("  {line}");
            let (measured, plan) = match analyses.next() {
                Some(Some(Analysis { rows, time, plan })) => {
                    let noun = if rows == 1 { "row" } else { "rows" };
                    (format!(": {rows} {noun} in {:.2} ms", time.as_secs_f64() * 1e3), plan)
                }
                Some(None) => (": not run, as there are no parents".to_owned(), Vec::new()),
                None => Default::default(),
            };
            lines.push(format!("\nLevel {}{measured}", index + 1));
            lines.extend(statement.text.lines().map(indented));
            lines.extend((!plan.is_empty()).then(String::new));
            lines.extend(plan.iter().map(|line| indented(line)));
        }
        Ok(lines.join("\n"))
    }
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
