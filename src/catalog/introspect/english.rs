//! Tells English plurals from singulars. Only `introspect` uses this, so its rules may change.

use crate::model::names::{IRREGULAR, UNCOUNTABLE, plural};

/// An entry of this length also matches the end of a word: `orderstatus`. A shorter one would by accident.
const SHORTEST_COMPOUND_PART: usize = 5;

/// Nouns with no plural, beside those that the API knows of.
#[rustfmt::skip]
const MASS_NOUNS: &[&str] = &[
    "data", "userdata", "info", "media", "staff", "personnel", "feedback", "software", "hardware", "firmware", "music",
    "progress", "research", "evidence", "furniture", "luggage", "baggage", "aircraft", "chassis", "tennis", "debris",
    "cannabis", "kudos", "chaos", "diabetes", "headquarters", "physics", "logistics", "economics", "mathematics",
    "ethics", "politics", "redis", "postgres", "kubernetes", "aws", "cms", "cors", "css", "dns", "gis", "gps", "ios",
    "mms", "os", "pos", "qos", "rss", "saas", "sms", "tls",
];

/// Singulars that end like a plural, and add `es`. Any other `us` or `is` is a plural: `cpus`, `emojis`.
#[rustfmt::skip]
const SINGULARS_IN_S: &[&str] = &[
    "abacus", "airbus", "alumnus", "apparatus", "cactus", "calculus", "caucus", "chorus", "circus", "citrus",
    "consensus", "corpus", "eventbus", "exodus", "fetus", "focus", "fungus", "genius", "genus", "hiatus", "iris",
    "locus", "lotus", "minibus", "minus", "modbus", "modulus", "nexus", "nucleus", "octopus", "omnibus", "opus",
    "papyrus", "pelvis", "platypus", "plus", "prospectus", "radius", "sinus", "stimulus", "stylus", "surplus",
    "syllabus", "terminus", "thesaurus", "trellis", "walrus",
];

/// Singular and plural, where the rules for endings would give another singular.
#[rustfmt::skip]
const EXCEPTIONS: &[(&str, &str)] = &[
    ("abuse", "abuses"), ("olive", "olives"), ("avalanche", "avalanches"), ("headache", "headaches"),
    ("tranche", "tranches"), ("brownie", "brownies"), ("calorie", "calories"), ("freebie", "freebies"),
    ("goalie", "goalies"), ("hoodie", "hoodies"), ("newbie", "newbies"), ("rookie", "rookies"), ("selfie", "selfies"),
    ("smoothie", "smoothies"), ("sortie", "sorties"), ("zombie", "zombies"), ("cargo", "cargoes"),
    ("domino", "dominoes"), ("embargo", "embargoes"), ("mango", "mangoes"), ("tornado", "tornadoes"),
    ("volcano", "volcanoes"), ("index", "indices"), ("appendix", "appendices"), ("synopsis", "synopses"),
    ("prognosis", "prognoses"), ("salesman", "salesmen"), ("chairman", "chairmen"), ("addendum", "addenda"),
    ("curriculum", "curricula"), ("spectrum", "spectra"), ("schema", "schemata"), ("taxon", "taxa"),
    ("corpus", "corpora"), ("genus", "genera"), ("alumnus", "alumni"), ("cactus", "cacti"), ("fungus", "fungi"),
    ("locus", "loci"), ("radius", "radii"), ("stimulus", "stimuli"), ("syllabus", "syllabi"),
    ("antenna", "antennae"), ("formula", "formulae"),
];

#[derive(Debug, PartialEq)]
pub enum Form {
    Singular,
    Plural {
        singular: String,
    },
    /// One word for one and for many.
    Invariant,
}

/// The form of one word, in lower case.
pub fn form(word: &str) -> Form {
    let is = |entry: &str| word == entry || entry.len() >= SHORTEST_COMPOUND_PART && word.ends_with(entry);
    let ends_in = |endings: &[&str]| endings.iter().any(|ending| word.ends_with(ending));
    let replace_end = |end: &str, with: &str| Form::Plural {
        singular: format!("{}{with}", word.strip_suffix(end).unwrap_or(word)),
    };
    let irregular = || EXCEPTIONS.iter().chain(IRREGULAR);

    if UNCOUNTABLE.iter().chain(MASS_NOUNS).any(|noun| is(noun)) {
        return Form::Invariant;
    }
    if let Some((one, many)) = irregular().find(|(_, many)| is(many)) {
        return replace_end(many, one);
    }
    let is_singular = !word.ends_with('s')
        || word.len() < 3
        || ends_in(&["ss", "sis", "ous", "eus", "itis"])
        || irregular().any(|(one, _)| is(one))
        || SINGULARS_IN_S.iter().any(|one| is(one));
    if is_singular {
        return if plural(word) == word { Form::Invariant } else { Form::Singular };
    }
    if ends_in(&["sses", "xes", "zzes", "ches", "shes"])
        || SINGULARS_IN_S.iter().any(|one| is(&format!("{one}es")))
    {
        replace_end("es", "")
    } else if word.ends_with("ies") && word.len() > "ties".len() {
        replace_end("ies", "y")
    } else {
        replace_end("s", "")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plural_leads_to_its_singular() {
        let pairs = "party parties person people salesperson salespeople day days address addresses status statuses \
                     orderstatus orderstatuses child children box boxes movie movies house houses shelf shelves \
                     cpu cpus emoji emojis wiki wikis kpi kpis menu menus taxi taxis tax taxes bureau bureaus \
                     focus focuses index indices hypothesis hypotheses database databases olive olives \
                     archive archives shoe shoes lie lies size sizes quiz quizzes id ids alias aliases";
        for pair in pairs.split_whitespace().collect::<Vec<_>>().chunks(2) {
            assert_eq!(form(pair[1]), Form::Plural { singular: pair[0].to_owned() });
            assert_eq!(form(pair[0]), Form::Singular, "{}", pair[0]);
        }
    }

    #[test]
    fn some_words_have_one_form() {
        for word in ["news", "timeseries", "staff", "data", "sms", "os", "iris", "socialmedia"] {
            assert_eq!(form(word), Form::Invariant, "{word}");
        }
    }
}
