//! What one row of a table is called, and what many are.

use super::english::{Form, form};
use super::spelling::{field_name, is_non_latin, pascal, type_name, words};
use crate::api::camel_case;
use crate::model::names::plural;

/// The noun of a name such as `terms_of_service` is the word before one of these.
const PREPOSITIONS: [&str; 11] =
    ["by", "for", "from", "in", "of", "on", "per", "to", "with", "without", "at"];

#[derive(Clone)]
pub struct Noun {
    /// In the singular, as the name of a type.
    pub one: String,
    /// As the name of a list.
    pub many: String,
    pub number: Number,
}

/// The grammatical number of the table's own name.
#[derive(Clone, Copy, PartialEq)]
pub enum Number {
    Singular,
    Plural,
    /// It has one form, as `news` has, or is not in Latin letters, so that English says nothing of it.
    Invariant,
}

impl Noun {
    pub fn of(name: &str) -> Self {
        let as_it_is = |number| Self { one: type_name(name), many: field_name(name), number };
        if name.chars().rfind(|it| it.is_alphabetic()).is_some_and(is_non_latin) {
            return as_it_is(Number::Invariant);
        }
        let mut words = words(name);
        let mut number = Number::Singular;
        for place in noun_places(&words) {
            match form(&words[place]) {
                Form::Plural { singular } => {
                    words[place] = singular;
                    number = Number::Plural;
                }
                Form::Invariant if number == Number::Singular => number = Number::Invariant,
                Form::Invariant | Form::Singular => {}
            }
        }
        match number {
            Number::Singular => Self { many: default_list(&type_name(name)), ..as_it_is(number) },
            Number::Plural => Self { one: type_name(&words.join("_")), ..as_it_is(number) },
            Number::Invariant => as_it_is(number),
        }
    }

    /// The name of its entity. That names the lookup too, which must differ from the list.
    pub fn entity(&self) -> String {
        match self.number {
            Number::Invariant if self.many.ends_with("staff") || self.many.ends_with("Staff") => {
                format!("{}Member", self.one)
            }
            Number::Invariant => format!("{}Item", self.one),
            Number::Singular | Number::Plural => self.one.clone(),
        }
    }

    /// The name of a link to one row.
    pub fn field(&self) -> String {
        field_name(&self.one)
    }

    /// Whether `name` is this noun in either number, however its words are parted.
    pub fn is(&self, name: &str) -> bool {
        [&self.one, &self.many].iter().any(|form| pascal(form).eq_ignore_ascii_case(&pascal(name)))
    }

    /// Whether `name` is this noun or ends with it, as `originalLanguage` does with `Language`.
    pub fn ends(&self, name: &str) -> bool {
        self.is(name) || words(name).ends_with(&words(&self.one))
    }
}

/// What the API calls the list of an entity that has no `plural`.
pub fn default_list(entity: &str) -> String {
    camel_case(&plural(entity))
}

/// Which words can carry the name's number: the last, and the one before a qualifier (`sales_by_store`, `users_v2`).
fn noun_places(words: &[String]) -> Vec<usize> {
    let is_qualifier = |word: &String| {
        PREPOSITIONS.contains(&word.as_str()) || word.trim_start_matches('v').parse::<u64>().is_ok()
    };
    let before_qualifier = words.iter().skip(1).position(is_qualifier);
    before_qualifier.into_iter().chain(words.len().checked_sub(1)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_names_its_entity_and_its_list() {
        for (table, entity, list) in [
            ("film_category", "FilmCategory", "filmCategories"),
            ("InvoiceLine", "InvoiceLine", "invoiceLines"),
            ("order_statuses", "OrderStatus", "orderStatuses"),
            ("cpus", "Cpu", "cpus"),
            ("emojis", "Emoji", "emojis"),
            ("shortURLs", "ShortUrl", "shortUrls"),
            ("persons", "Person", "persons"),
            ("news", "NewsItem", "news"),
            ("staff", "StaffMember", "staff"),
            ("ar_internal_metadata", "ArInternalMetadataItem", "arInternalMetadata"),
            ("sales_by_store", "SaleByStore", "salesByStore"),
            ("users_to_groups", "UserToGroup", "usersToGroups"),
            ("sign_in_attempt", "SignInAttempt", "signInAttempts"),
            ("orders_2024", "Order2024", "orders2024"),
            ("users_v2", "UserV2", "usersV2"),
            ("адрес", "AdresItem", "adres"),
            ("?", "Unnamed", "unnameds"),
        ] {
            let noun = Noun::of(table);
            assert_eq!((noun.entity().as_str(), noun.many.as_str()), (entity, list));
        }
    }
}
