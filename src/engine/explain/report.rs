//! What `explain` finds. It is JSON for the page of `terrace dev`, and text for the command line.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub windows: Vec<WindowReport>,
    pub levels: Vec<StatementReport>,
    /// How the levels are sent, or why they were not.
    pub note: Option<String>,
    /// The statement for all levels, if that is the one that a request would send.
    pub one_trip: Option<StatementReport>,
}

#[derive(Serialize)]
pub struct WindowReport {
    pub label: String,
    /// Its type, as `[Bed]`.
    pub gives: String,
    /// The statement that reads it, as `level 2`.
    pub place: String,
    /// How it is linked to its parents.
    pub links: Vec<String>,
    /// A line for each filter through a link, indented under the filter that it is part of.
    pub filters: Vec<String>,
    pub windows: Vec<WindowReport>,
}

#[derive(Serialize)]
pub struct StatementReport {
    pub title: String,
    pub sql: String,
    /// `None` if the request was only planned.
    pub run: Option<Run>,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
pub enum Run {
    /// `plan` is PostgreSQL's, line by line.
    Measured {
        rows: u64,
        ms: f64,
        plan: Vec<String>,
    },
    NoParents,
}

impl Display for Report {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        writeln!(out, "Windows")?;
        self.windows.iter().try_for_each(|window| window.write("  ", out))?;
        self.levels.iter().try_for_each(|level| write!(out, "\n{level}"))?;
        self.note.iter().try_for_each(|note| writeln!(out, "\n{note}"))?;
        self.one_trip.iter().try_for_each(|statement| write!(out, "\n{statement}"))
    }
}

impl WindowReport {
    fn write(&self, indent: &str, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{indent}{}: {} ({}", self.label, self.gives, self.place)?;
        self.links.iter().try_for_each(|link| write!(out, "; {link}"))?;
        writeln!(out, ")")?;
        let deeper = format!("{indent}  ");
        self.filters.iter().try_for_each(|filter| writeln!(out, "{deeper}{filter}"))?;
        self.windows.iter().try_for_each(|window| window.write(&deeper, out))
    }
}

impl Display for StatementReport {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let title = &self.title;
        match &self.run {
            Some(Run::Measured { rows, ms, .. }) => {
                let noun = if *rows == 1 { "row" } else { "rows" };
                writeln!(out, "{title}: {rows} {noun} in {ms:.2} ms")?;
            }
            Some(Run::NoParents) => writeln!(out, "{title}: not run, as there are no parents")?,
            None => writeln!(out, "{title}")?,
        }
        self.sql.lines().try_for_each(|line| writeln!(out, "  {line}"))?;
        if let Some(Run::Measured { plan, .. }) = &self.run {
            writeln!(out)?;
            plan.iter().try_for_each(|line| writeln!(out, "  {line}"))?;
        }
        Ok(())
    }
}
