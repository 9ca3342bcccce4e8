//! What `migrate` must remember and the catalog cannot say. A mark is a line in the comment of its
//! table, column or type, so it follows renames, goes into dumps, and is written by migration files.
//!
//! This is a stored format: `terrace: {"default":"now()"}`.

use serde::{Deserialize, Serialize};

use super::plan::{Phase, Plan};
use crate::sql::literal;

const PREFIX: &str = "terrace: ";

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mark {
    /// The default that `migrate` set, and so may drop.
    Default(String),
    /// A `@renamed` has done its work, though the old name is in use, as after a swap.
    RenamedFrom(String),
    /// Likewise, for one label of an enum type.
    RenamedLabel { from: String, to: String },
}

fn parse(line: &str) -> Option<Mark> {
    serde_json::from_str(line.strip_prefix(PREFIX)?).ok()
}

pub fn read(comment: Option<&str>) -> Vec<Mark> {
    comment.unwrap_or_default().split('\n').filter_map(parse).collect()
}

/// Gives `object`, such as `table "book"`, just these marks. The rest of its comment stays.
pub fn write(plan: &mut Plan, object: &str, comment: Option<&str>, marks: &[Mark]) {
    if read(comment) != marks {
        let text = rewritten(comment, marks).map_or("null".to_owned(), |text| literal(&text));
        plan.add(Phase::Marks, format!("comment on {object} is {text}"));
    }
}

fn rewritten(comment: Option<&str>, marks: &[Mark]) -> Option<String> {
    let others = comment.into_iter().flat_map(|text| text.split('\n')).filter(|line| parse(line).is_none());
    let marks = marks.iter().filter_map(|mark| serde_json::to_string(mark).ok());
    let lines: Vec<_> =
        others.map(str::to_owned).chain(marks.map(|mark| format!("{PREFIX}{mark}"))).collect();
    (!lines.is_empty()).then(|| lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_come_and_go_and_the_rest_of_a_comment_stays() {
        let own = "In cents.\nterrace: ask Ann\n";
        let marks = [Mark::Default("1 +\n2".to_owned()), Mark::RenamedFrom("a".to_owned())];
        let marked = rewritten(Some(own), &marks).unwrap();
        let stored = [own, r#"terrace: {"default":"1 +\n2"}"#, r#"terrace: {"renamed_from":"a"}"#];
        assert_eq!(marked, stored.join("\n"));
        assert_eq!(read(Some(&marked)), marks);
        assert_eq!(rewritten(Some(&marked), &[]).as_deref(), Some(own));
        assert_eq!(rewritten(rewritten(None, &marks).as_deref(), &[]), None);
    }
}
