//! How names change between GraphQL, SQL and English.

use hashbrown::HashSet;
use heck::ToSnakeCase;
use sha2::{Digest, Sha256};

/// PostgreSQL cuts every identifier to this many bytes.
const LONGEST_IDENTIFIER: usize = 63;
const SYSTEM_COLUMNS: [&str; 6] = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"];

/// Singular and plural, as whole words.
#[rustfmt::skip]
pub const IRREGULAR: &[(&str, &str)] = &[
    ("person", "people"), ("child", "children"), ("man", "men"), ("woman", "women"), ("foot", "feet"),
    ("tooth", "teeth"), ("goose", "geese"), ("mouse", "mice"), ("ox", "oxen"), ("quiz", "quizzes"),
    ("hero", "heroes"), ("echo", "echoes"), ("potato", "potatoes"), ("tomato", "tomatoes"), ("veto", "vetoes"),
    ("leaf", "leaves"), ("loaf", "loaves"), ("half", "halves"), ("calf", "calves"), ("elf", "elves"),
    ("shelf", "shelves"), ("wolf", "wolves"), ("thief", "thieves"), ("life", "lives"), ("wife", "wives"),
    ("knife", "knives"), ("criterion", "criteria"), ("phenomenon", "phenomena"), ("matrix", "matrices"),
    ("vertex", "vertices"), ("axis", "axes"), ("analysis", "analyses"), ("crisis", "crises"),
    ("thesis", "theses"), ("diagnosis", "diagnoses"), ("alias", "aliases"), ("atlas", "atlases"),
    ("bias", "biases"), ("canvas", "canvases"), ("gas", "gases"), ("lens", "lenses"), ("epoch", "epochs"),
    ("status", "statuses"), ("bus", "buses"), ("bonus", "bonuses"), ("campus", "campuses"),
    ("census", "censuses"), ("virus", "viruses"), ("movie", "movies"), ("cookie", "cookies"), ("tie", "ties"),
    ("pie", "pies"), ("cache", "caches"), ("niche", "niches"), ("menu", "menus"), ("sku", "skus"), ("api", "apis"),
];
pub const UNCOUNTABLE: &[&str] = &[
    "series",
    "species",
    "news",
    "sheep",
    "fish",
    "deer",
    "equipment",
    "information",
    "metadata",
    "analytics",
];

/// `volumeUSD` becomes `volume_usd`, and `_note` stays as it is.
pub fn snake_case(name: &str) -> String {
    let word = name.trim_matches('_');
    match name.split_once(word) {
        Some((before, after)) if !word.is_empty() => format!("{before}{}{after}", word.to_snake_case()),
        _ => name.to_owned(),
    }
}

/// `name` as PostgreSQL stores it.
pub fn identifier(name: &str) -> String {
    name[..name.floor_char_boundary(LONGEST_IDENTIFIER)].to_owned()
}

/// Hands out the default SQL names within one scope: a table's columns, or a schema's tables.
#[derive(Default)]
pub struct SqlNames {
    cut: HashSet<String>,
}

impl SqlNames {
    /// Of the long names that PostgreSQL would cut to the same, all but the first end in a hash.
    pub fn table(&mut self, graphql_name: &str) -> String {
        let whole = snake_case(graphql_name);
        let cut = identifier(&whole);
        if whole.len() < LONGEST_IDENTIFIER || self.cut.insert(cut.clone()) {
            return cut;
        }
        format!("{}_{}", &cut[..LONGEST_IDENTIFIER - 9], hex::encode(&Sha256::digest(&whole)[..4]))
    }

    pub fn column(&mut self, graphql_name: &str) -> String {
        let name = self.table(graphql_name);
        if SYSTEM_COLUMNS.contains(&name.as_str()) { name + "_" } else { name }
    }
}

pub fn plural(name: &str) -> String {
    inflect(name, |word| match IRREGULAR.iter().find(|(one, many)| *one == word || *many == word) {
        Some((_, many)) => (*many).to_owned(),
        None if word.ends_with("sis") => format!("{}es", &word[..word.len() - 2]),
        None if ends_in(word, &["ss", "us", "x", "z", "ch", "sh"]) => format!("{word}es"),
        None if word.ends_with('s') => word.to_owned(),
        None if word.ends_with('y') && !ends_in(word, &["ay", "ey", "oy", "uy"]) => {
            format!("{}ies", &word[..word.len() - 1])
        }
        None => format!("{word}s"),
    })
}

fn ends_in(word: &str, endings: &[&str]) -> bool {
    endings.iter().any(|ending| word.ends_with(ending))
}

/// Applies `change` to the last word of an ASCII name, and keeps the case of the letters that stay.
fn inflect(name: &str, change: impl Fn(&str) -> String) -> String {
    let snake = name.to_snake_case();
    let word = snake.rsplit('_').next().unwrap_or_default();
    if UNCOUNTABLE.contains(&word) {
        return name.to_owned();
    }
    let changed = change(word);
    let kept = word.bytes().zip(changed.bytes()).take_while(|(old, new)| old == new).count();
    let start = name.trim_end_matches('_').len().saturating_sub(word.len());
    format!("{}{}", &name[..start + kept], &changed[kept..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plurals_are_english() {
        let pairs = "Party Parties Person People SalesPerson SalesPeople Day Days Address Addresses Status Statuses \
                     Child Children Human Humans Box Boxes Movie Movies House Houses Series Series Shelf Shelves";
        for pair in pairs.split_whitespace().collect::<Vec<_>>().chunks(2) {
            assert_eq!(plural(pair[0]), pair[1]);
        }
        assert_eq!(
            [plural("Stats"), plural("NFT"), plural("TokenDayData")],
            ["Stats", "NFTs", "TokenDayDatas"]
        );
    }

    #[test]
    fn default_columns_are_distinct_and_legal() {
        let mut names = SqlNames::default();
        let columns = ["volumeUSD", "_note", "token0Price", "xmin"].map(|field| names.column(field));
        assert_eq!(columns, ["volume_usd", "_note", "token0_price", "xmin_"]);
        let [first, second] = ["One", "Two"].map(|end| names.column(&format!("{}{end}", "a".repeat(70))));
        assert_eq!((first.as_str(), second.len()), ("a".repeat(63).as_str(), 63));
        assert_ne!(first, second);
    }
}
