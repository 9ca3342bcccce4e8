//! The root field of a `@fulltext`.

use std::sync::Arc;

use super::Planner;
use super::rows::Scope;
use crate::document::Arg;
use crate::error::Result;
use crate::model::layout::Wire;
use crate::model::{self, Dialect, SearchSyntax, Type};
use crate::plan::{Filter, Search, Searched, Source, Term, WindowId};
use crate::value::search;

impl<'p> Planner<'p> {
    /// The matches of the search at `position`, the best first.
    pub(super) fn search(&mut self, scope: Scope<'p>, position: usize, arguments: &Arg) -> Result<WindowId> {
        let declared = &scope.ty.searches[position];
        let rewrite = match declared.syntax {
            SearchSyntax::Web => search::from_web_syntax,
            SearchSyntax::Operators => search::from_operators,
        };
        let text = Source::Rewritten { key: "text", arg: arguments.get("text").clone(), rewrite };
        let (searched, is_shown) = self.searched(scope.ty, declared)?;
        let search = Arc::new(Search {
            language: declared.language.clone(),
            parses_in_language: self.model.dialect == Dialect::Terrace,
            searched,
            query: self.param(Wire::Text, false, None, text),
            folds: self.layout.is_unicode && declared.column.is_none(),
            ranks_by_proximity: declared.ranks_by_proximity,
        });
        let mut order = self.order(scope.ty, &Arg::Absent, false)?;
        order.terms[0].insert(0, Term::Relevance(search.clone()));
        order.descending.insert(0, true);
        order.is_indexed = false;
        let mut window = self.sorted_rows(scope, arguments.get("where"), order)?;
        let member = &mut window.members[0];
        member.filter = Filter::all(vec![Filter::Matches(search), is_shown, member.filter.clone()]);
        self.page(&mut window, arguments);
        Ok(self.schedule(window))
    }

    /// What is searched, and in which rows. A hidden field is left out of the text. It cannot be left out
    /// of a `tsvector` that is stored, so there the whole row is.
    fn searched(&mut self, entity: &'p Type, search: &'p model::Search) -> Result<(Searched, Filter)> {
        if let Some(column) = &search.column {
            let fields: Vec<_> = entity.searched_fields(search).cloned().collect();
            return Ok((Searched::Vector(self.link_column(entity, column)), self.showing(entity, &fields)?));
        }
        let texts = search.fields.iter().map(|name| Ok(self.value_of(entity, name)?.0));
        Ok((Searched::Texts(texts.collect::<Result<_>>()?), Filter::TRUE))
    }
}
