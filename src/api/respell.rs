//! Root fields that keep a type's capitals, as graph-node's do: `newTTLs` for `NewTTL`.
//!
//! The first release had `newTtls`. So that name is made first, as it always was, and stays as a deprecated twin.

use hashbrown::HashMap;

use super::names::{camel_case, capitalized, inflected};
use super::sdl::member;
use super::{Generator, Returns};
use crate::model::names::plural;
use crate::model::{Dialect, Type, TypeId, TypeKind};

impl Generator<'_> {
    pub(super) fn respell_queries(&mut self, fields: &mut Vec<String>) {
        for (old, (ty, returns)) in sorted(&self.meanings.queries) {
            let ty = &self.model[ty];
            let new = match returns {
                Returns::Search(_) => None,
                Returns::Single | Returns::ByUniqueKey(_) => self.respelled(&old, &ty.name, str::to_owned),
                _ => self.respelled_plural(&old, ty, str::to_owned),
            };
            if let Some(new) = new.filter(|new| self.claim(new, ty, returns, ty.at)) {
                add_twin(fields, &old, &new);
            }
        }
    }

    pub(super) fn respell_mutations(&mut self, fields: &mut Vec<String>) {
        let declared = self.model.root(TypeKind::Mutation);
        for (old, meaning) in sorted(&self.meanings.mutations) {
            let new = self.respelled_plural(&old, &self.model[meaning.0], capitalized);
            let new = new.filter(|new| declared.is_none_or(|root| !root.fields.contains_key(new)));
            if let Some(new) =
                new.filter(|new| self.meanings.mutations.try_insert(new.clone(), meaning).is_ok())
            {
                add_twin(fields, &old, &new);
            }
        }
    }

    /// A plural that the schema states is spelled as it says.
    fn respelled_plural(&self, field: &str, ty: &Type, cased: fn(&str) -> String) -> Option<String> {
        ty.plural.is_none().then(|| self.respelled(field, &plural(&ty.name), cased))?
    }

    /// `field`, with graph-node's spelling of `word`. `None` if that changes nothing.
    fn respelled(&self, field: &str, word: &str, cased: fn(&str) -> String) -> Option<String> {
        let new = field.replacen(&cased(&camel_case(word)), &cased(&inflected(word)), 1);
        (new != field && self.model.dialect == Dialect::Terrace).then_some(new)
    }
}

fn sorted<T: Copy>(meanings: &HashMap<String, (TypeId, T)>) -> Vec<(String, (TypeId, T))> {
    let mut all: Vec<_> = meanings.iter().map(|(name, meaning)| (name.clone(), *meaning)).collect();
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all
}

/// Each of `fields` is a description, a space, and the field.
fn add_twin(fields: &mut Vec<String>, old: &str, new: &str) {
    let start = format!("\" {old}(");
    let Some(position) = fields.iter().position(|field| field.contains(&start)) else { return };
    let twin = fields[position].replacen(&start, &format!("\" {new}("), 1);
    let former = std::mem::replace(&mut fields[position], twin);
    fields.insert(position + 1, member(former, None, Some(&format!("Use `{new}`."))));
}
