//! What a table, a column or an enum type may have been called before a `@renamed`.

use super::marks::Mark;
use crate::diagnostic::Position;
use crate::model::names::{SqlNames, identifier, snake_case};
use crate::model::{Enum, Renamed};

pub struct Former {
    /// The likeliest first.
    pub names: Vec<String>,
    pub at: Position,
    /// The directive's own word. `None` for the names of a join table, which are inferred.
    from: Option<String>,
}

impl Former {
    fn new(renamed: &Renamed, names: Vec<String>) -> Self {
        Self { names, at: renamed.at, from: Some(renamed.from.clone()) }
    }

    pub fn of_table(renamed: &Renamed) -> Self {
        Self::new(renamed, renamed.sql_names(SqlNames::table))
    }

    pub fn of_column(renamed: &Renamed) -> Self {
        Self::new(renamed, renamed.sql_names(SqlNames::column))
    }

    pub fn of_enum(of: &Enum) -> Option<Self> {
        let renamed = of.renamed.as_ref()?;
        let names = super::enums::candidate_names(&renamed.from).take(2).chain([identifier(&renamed.from)]);
        Some(Self::new(renamed, names.collect()))
    }

    /// `name` with old names in the place of new ones: `article_tag` was `post_tag`, if `Article` was `Post`.
    pub fn inferred(name: &str, renames: &[(&str, &Renamed)]) -> Option<Self> {
        let words: Vec<_> =
            renames.iter().map(|(new, old)| (snake_case(new), snake_case(&old.from))).collect();
        let mut names = vec![substitute(name, &words)];
        names.extend(words.chunks(1).map(|one| substitute(name, one)));
        names.retain(|old| old != name);
        Some(Self { at: renames.first()?.1.at, from: None, names }).filter(|former| !former.names.is_empty())
    }

    pub fn is_inferred(&self) -> bool {
        self.from.is_none()
    }

    /// The names, unless `now` is one of them: then only GraphQL's name has changed.
    pub fn other_than(&self, now: &str) -> &[String] {
        if self.names.iter().any(|name| name == now) { &[] } else { &self.names }
    }

    pub fn mark(&self) -> Option<Mark> {
        self.from.clone().map(Mark::RenamedFrom)
    }

    /// The mark, if an old name will exist after the migration, so that the rename would seem due again.
    pub fn needed_mark(&self, now: &str, will_exist: impl Fn(&str) -> bool) -> Option<Mark> {
        self.mark().filter(|_| self.other_than(now).iter().any(|name| will_exist(name)))
    }
}

/// Replaces whole words, with a plural's `s` or without, and all of them at once.
fn substitute(name: &str, replacements: &[(String, String)]) -> String {
    let ends_word = |rest: &str| rest.is_empty() || rest.starts_with('_');
    let mut result = String::new();
    let mut rest = name;
    while !rest.is_empty() {
        let found = replacements.iter().find_map(|(new, old)| {
            let after = rest.strip_prefix(new.as_str())?;
            (ends_word(after) || after.strip_prefix('s').is_some_and(ends_word)).then_some((old, after))
        });
        if let Some((old, after)) = found {
            result.push_str(old);
            rest = after;
        }
        let (kept, after) = rest.split_at(rest.find('_').map_or(rest.len(), |underscore| underscore + 1));
        result.push_str(kept);
        rest = after;
    }
    identifier(&result)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_words_are_replaced() {
        let words = [("blog_entry", "post"), ("tag", "label"), ("label", "tag")];
        let words = words.map(|(new, old)| (new.to_owned(), old.to_owned()));
        for (name, old) in [
            ("blog_entry_tags", "post_labels"),
            ("tag_label", "label_tag"),
            ("tag_id", "label_id"),
            ("stage_tagged", "stage_tagged"),
        ] {
            assert_eq!(substitute(name, &words), old);
        }
    }
}
