//! Names a link after the columns of its foreign key.

use super::noun::{Noun, Number};
use super::spelling::{field_name, pascal, words};

/// Words that only say that a column holds a key.
const KEY_WORDS: [&str; 5] = ["uuid", "guid", "uid", "id", "fk"];
/// Those that are also written with no break before them, as in `ownerid`. The longest comes first.
const KEY_ENDINGS: [&str; 3] = ["uuid", "guid", "id"];
/// Of `pid` or `grid`, too little is left without the `id` to be a name.
const SHORTEST_STEM: usize = 3;

/// A column of a foreign key, and the target's column that it refers to.
#[derive(Clone, Copy)]
pub struct ColumnPair<'t> {
    pub ours: &'t str,
    pub theirs: &'t str,
}

/// Whether a table has one foreign key to a target, or several that their names must tell apart.
#[derive(Clone, Copy, PartialEq)]
pub enum KeysToTarget {
    One,
    Several,
}

/// The name of the link along a foreign key.
pub fn forward(pairs: &[ColumnPair], target: &Noun, keys: KeysToTarget) -> String {
    // A column that is named as the target's is, such as `tenant_id`, says nothing of this link.
    let telling: Vec<_> = pairs.iter().filter(|pair| pair.ours != pair.theirs).collect();
    let name = match (pairs, &telling[..], keys) {
        ([only], _, KeysToTarget::One) | ([only], [], KeysToTarget::Several) => role(*only, target),
        (_, [only], KeysToTarget::Several) => role(**only, target).or_else(|| Some(only.ours.to_owned())),
        (_, [only], KeysToTarget::One) if only.theirs == "id" => role(**only, target),
        (_, [only], KeysToTarget::One) => without_key_word(&words(only.ours)).map(|stem| stem.join("_")),
        (_, [first, ..], KeysToTarget::Several) => {
            let prefix = words(first.ours).into_iter().next().unwrap_or_default();
            let is_shared = telling.iter().all(|pair| words(pair.ours).first() == Some(&prefix));
            let prefixed = if target.is(&prefix) { prefix } else { format!("{prefix}_{}", target.one) };
            is_shared.then_some(prefixed)
        }
        _ => None,
    };
    name.filter(|name| !target.is(name)).map_or_else(|| target.field(), |name| field_name(&name))
}

/// What a column calls its target: `author` for `author_id`, `authorid` or `id_author`.
/// `None` if it only names the target's key, as `id` and `isbn` do.
fn role(pair: ColumnPair, target: &Noun) -> Option<String> {
    let all = words(pair.ours);
    let column = all.join("_");
    if let Some(stem) = without_key_word(&all) {
        return Some(stem.join("_"));
    }
    if target.ends(&column) {
        return Some(column);
    }
    let key = key_name(pair.theirs, target);
    if let Some(stem) = column.strip_suffix(&format!("_{key}")) {
        // `emp_no`, where the target has an `emp_no` too, is only a short form of the target's name.
        return (pair.ours != pair.theirs).then(|| stem.to_owned());
    }
    if let Some(stem) = column.strip_suffix(&key).filter(|stem| target.is(stem)) {
        return Some(stem.to_owned());
    }
    if let Some(stem) = KEY_ENDINGS.iter().find_map(|ending| column.strip_suffix(ending)) {
        return (stem.len() >= SHORTEST_STEM).then(|| stem.to_owned());
    }
    (pair.ours != pair.theirs).then_some(column)
}

fn without_key_word(words: &[String]) -> Option<&[String]> {
    let is_key_word = |word: &String| KEY_WORDS.contains(&word.as_str());
    let stem = match words {
        [first, stem @ .., last] if first == "fk" && is_key_word(last) => stem,
        [stem @ .., last] if is_key_word(last) => stem,
        [first, stem @ ..] if is_key_word(first) => stem,
        _ => return None,
    };
    (!stem.is_empty()).then_some(stem)
}

/// What a target calls its key, without its own name: `code` for `country_code`, and `id` for `invoiceid`.
fn key_name(column: &str, target: &Noun) -> String {
    let last = words(column).pop().unwrap_or_default();
    match last.strip_prefix(&target.one.to_lowercase()) {
        Some(rest) if !rest.is_empty() => rest.to_owned(),
        _ => last,
    }
}

/// The choices for a link that wants `name`, which a column may have.
pub fn forward_choices(name: &str, target: &Noun) -> Vec<String> {
    let suffix = if target.ends(name) { "Ref".to_owned() } else { pascal(&target.one) };
    vec![name.to_owned(), format!("{name}{suffix}")]
}

/// The field for a column's own value, where its link takes the column's name: `artistId` beside `artist`.
pub fn value_beside(link: &str, pair: ColumnPair, target: &Noun) -> String {
    let key = key_name(pair.theirs, target);
    let is_repeated = words(link).last() == Some(&key);
    format!("{link}{}", pascal(if is_repeated { "value" } else { &key }))
}

/// Tells the way back along `link` from others: `ticketsByOpener`, or `createdPosts` for `createdBy`.
pub fn qualified_back(plain: &str, link: &str) -> String {
    match link.strip_suffix("By") {
        Some(verb) => format!("{verb}{}", pascal(plain)),
        None => format!("{plain}By{}", pascal(link)),
    }
}

/// The list of the rows that a join table's `link` leads to. `None` if the link has no name to speak of.
pub fn through(link: &str, target: &Noun) -> Option<String> {
    let is_adjective = ["ed", "ing", "By", "To"].iter().any(|ending| link.ends_with(ending));
    let role = Noun::of(link);
    if link.len() == 1 || target.is(link) {
        None
    } else if is_adjective || role.number == Number::Invariant {
        Some(format!("{link}{}", pascal(&target.many)))
    } else {
        Some(role.many)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(ours: &str, table: &str, theirs: &str, keys: KeysToTarget) -> String {
        let pairs = ours.split(',').zip(theirs.split(',')).map(|(ours, theirs)| ColumnPair { ours, theirs });
        forward(&pairs.collect::<Vec<_>>(), &Noun::of(table), keys)
    }

    #[test]
    fn a_link_is_named_for_what_its_column_means() {
        for (ours, table, theirs, link) in [
            ("artist_id", "artists", "id", "artist"),
            ("artist", "artists", "id", "artist"),
            ("SupportRepId", "Employee", "EmployeeId", "supportRep"),
            ("authorID", "User", "id", "author"),
            ("invoiceid", "invoice", "invoiceid", "invoice"),
            ("mediatypeid", "media_type", "id", "mediaType"),
            ("ownerid", "users", "id", "owner"),
            ("menuid", "menus", "id", "menu"),
            ("id_cliente", "clientes", "id", "cliente"),
            ("fk_owner_id", "users", "id", "owner"),
            ("owner_uuid", "users", "id", "owner"),
            ("users_id", "users", "id", "user"),
            ("id", "users", "id", "user"),
            ("uid", "users", "id", "user"),
            ("username", "users", "username", "user"),
            ("isbn", "books", "isbn", "book"),
            ("emp_no", "employees", "emp_no", "employee"),
            ("countrycode", "country", "code", "country"),
            ("home_country_code", "country", "country_code", "homeCountry"),
            ("winning_bid", "bids", "id", "winningBid"),
            ("api_key", "api_keys", "key", "apiKey"),
            ("ReportsTo", "Employee", "EmployeeId", "reportsTo"),
            ("tenant_id,author_id", "users", "tenant_id,id", "author"),
            ("tenant,parent", "nodes", "tenant,id", "parent"),
            ("person_id,ticket_id", "shifts", "person_id,ticket_id", "shift"),
        ] {
            assert_eq!(name(ours, table, theirs, KeysToTarget::One), link, "{ours}");
        }
    }

    #[test]
    fn links_to_one_target_differ() {
        for (ours, table, theirs, link) in [
            ("pid", "users", "id", "pid"),
            ("tenant,sender", "users", "tenant,id", "sender"),
            ("billing_country,billing_zip", "areas", "country,zip", "billingArea"),
            ("country,zip", "areas", "country,zip", "area"),
        ] {
            assert_eq!(name(ours, table, theirs, KeysToTarget::Several), link, "{ours}");
        }
    }
}
