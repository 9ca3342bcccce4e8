//! Full-text search. `migrate` indexes the very expression that is searched:
//!
//! ```sql
//! where to_tsvector('english', <the fields, without accents>) @@ (select to_tsquery('english', $1))
//! ```
//!
//! That expression is a stored format. With any change to it, the indexes that exist go unused.

use super::writer::{Writer, commas, literal};
use crate::plan::{Search, Searched};

impl Writer<'_> {
    pub fn matches(&mut self, alias: &str, search: &Search) -> String {
        let (document, query) = self.search_sides(alias, search);
        format!("{document} @@ {query}")
    }

    pub fn relevance(&mut self, alias: &str, search: &Search) -> String {
        let (document, query) = self.search_sides(alias, search);
        format!("{}({document}, {query})", if search.ranks_by_proximity { "ts_rank_cd" } else { "ts_rank" })
    }

    /// In a subquery, the query is parsed once and not for each row.
    fn search_sides(&mut self, alias: &str, search: &Search) -> (String, String) {
        let document = match &search.searched {
            Searched::Vector(column) => self.term(alias, column),
            Searched::Texts(texts) => search_document(
                &search.language,
                texts.iter().map(|text| self.term(alias, text)),
                search.folds,
            ),
        };
        let text = self.param(search.query);
        let text = if search.folds { without_accents(&text) } else { text };
        let language = search.parses_in_language.then(|| literal(&search.language));
        (document, format!("(select to_tsquery({}))", commas(language.into_iter().chain([text]))))
    }
}

/// The `tsvector` of some `texts`. Their own collations could clash, or refuse a regular expression.
pub fn search_document(language: &str, texts: impl Iterator<Item = String>, folds: bool) -> String {
    let each: Vec<_> = texts.map(|text| format!("coalesce({text}::text, '')")).collect();
    let all = format!("({}) collate \"C\"", each.join(" || ' ' || "));
    format!("to_tsvector({}, {})", literal(language), if folds { without_accents(&all) } else { all })
}

/// It needs no extension. Only Latin and Greek letters lose their marks: in other scripts a mark makes another letter.
fn without_accents(text: &str) -> String {
    let marked = literal(r"([A-Za-z\u0370-\u03ff])[\u0300-\u036f]+");
    let bare = format!("regexp_replace(normalize({text}, nfd), {marked}, {}, 'g')", literal(r"\1"));
    format!("translate(normalize({bare}, nfc), 'øØłŁđĐ', 'oOlLdD')")
}
