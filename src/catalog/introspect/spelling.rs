//! Spells whatever a database calls things in the letters that GraphQL allows.

use any_ascii::any_ascii_char;
use heck::{ToLowerCamelCase, ToSnakeCase, ToUpperCamelCase};

/// The signs that tell names apart, as in `A+` or `<18`. Other signs only part words.
const SIGNS: [(char, &str); 7] = [
    ('+', "plus"),
    ('%', "percent"),
    ('#', "number"),
    ('&', "and"),
    ('<', "less"),
    ('>', "greater"),
    ('=', "equal"),
];
const UNNAMED: &str = "unnamed";

/// The words of a name, in lower case.
pub fn words(name: &str) -> Vec<String> {
    let snake = join_plural_acronyms(&ascii(name)).to_snake_case();
    snake.split_terminator('_').map(str::to_owned).collect()
}

pub fn field_name(name: &str) -> String {
    valid(words(name).join("_").to_lower_camel_case())
}

pub fn type_name(name: &str) -> String {
    match pascal(name) {
        empty if empty.is_empty() => pascal(UNNAMED),
        name => valid(name),
    }
}

/// For the later part of a name, so it can be empty or start with a digit.
pub fn pascal(name: &str) -> String {
    words(name).join("_").to_upper_camel_case()
}

/// A label stays as it is, if GraphQL can spell it.
pub fn enum_value(label: &str) -> String {
    let name = if is_valid(label) {
        label.to_owned()
    } else {
        let spelled = ascii(label);
        valid(spelled.split('_').filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_"))
    };
    if matches!(&*name, "true" | "false" | "null") { name.to_uppercase() } else { name }
}

/// Whether a schema may declare this name.
pub fn is_valid(name: &str) -> bool {
    apollo_compiler::Name::is_valid_syntax(name) && !name.starts_with("__")
}

/// Whether it is a letter of another script than Latin.
pub fn is_non_latin(letter: char) -> bool {
    letter.is_alphabetic() && !matches!(letter, 'A'..='\u{2ff}' | '\u{1e00}'..='\u{1eff}')
}

fn valid(name: String) -> String {
    match name.chars().next() {
        None => UNNAMED.to_owned(),
        Some('0'..='9') => format!("_{name}"),
        Some(_) => name,
    }
}

/// Letters, digits and underscores only.
fn ascii(name: &str) -> String {
    let latin = transliterate(name);
    let mut spelled = String::new();
    for (place, character) in latin.char_indices() {
        let is_last = place + 1 == latin.len();
        match SIGNS.iter().find(|(sign, _)| *sign == character) {
            Some((_, word)) => spelled.extend(["_", word, "_"]),
            None if character == '-' && is_last => spelled.push_str("_minus"),
            None if character.is_ascii_alphanumeric() => spelled.push(character),
            // An apostrophe is within a word. Transliteration writes one for a soft sign or a glottal stop.
            None if matches!(character, '\'' | '`') => {}
            None => spelled.push('_'),
        }
    }
    spelled
}

fn transliterate(name: &str) -> String {
    let has_small_letters = name.chars().any(char::is_lowercase);
    let mut latin = String::new();
    let mut previous = ' ';
    for letter in name.chars() {
        // Scripts without spaces run straight into a Latin word: `用户id`.
        if is_non_latin(previous) && letter.is_ascii_alphabetic() {
            latin.push('_');
        }
        // `ЖУК` must not become `ZhUK`, which reads as two words.
        if letter.is_uppercase() && !has_small_letters {
            latin.push_str(&any_ascii_char(letter).to_uppercase());
        } else {
            latin.push_str(any_ascii_char(letter));
        }
        previous = letter;
    }
    latin
}

/// `URLs` becomes `URLS`, so that it is not read as `UR` and `Ls`.
fn join_plural_acronyms(name: &str) -> String {
    let mut letters: Vec<char> = name.chars().collect();
    for place in 2..letters.len() {
        let follows_acronym = letters[place - 2..place].iter().all(char::is_ascii_uppercase);
        let ends_word = !letters.get(place + 1).is_some_and(char::is_ascii_lowercase);
        if letters[place] == 's' && follows_acronym && ends_word {
            letters[place] = 'S';
        }
    }
    letters.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_of_any_script_and_style_become_fields() {
        for (column, field) in [
            ("Full Name", "fullName"),
            ("createdAt", "createdAt"),
            ("imageURLs", "imageUrls"),
            ("größe", "grosse"),
            ("żółć", "zolc"),
            ("цена_товара", "tsenaTovara"),
            ("ЖУК", "zhuk"),
            ("роль", "rol"),
            ("用户id", "yongHuId"),
            ("όνομα", "onoma"),
            ("owner's share %", "ownersSharePercent"),
            ("2fa", "_2fa"),
            ("__v", "v"),
            ("?", "unnamed"),
        ] {
            assert_eq!(field_name(column), field);
        }
    }

    #[test]
    fn labels_keep_what_tells_them_apart() {
        for (label, value) in [
            ("in_Progress", "in_Progress"),
            ("PG-13", "PG_13"),
            ("A+", "A_plus"),
            ("A-", "A_minus"),
            ("≥ 65", "greater_equal_65"),
            ("完了", "WanLe"),
            ("null", "NULL"),
            ("__own", "own"),
        ] {
            assert_eq!(enum_value(label), value);
        }
    }

    #[test]
    fn every_character_gives_valid_names() {
        for character in ('\0'..='\u{1ffff}').step_by(7) {
            let name = character.to_string();
            for spelled in [field_name(&name), type_name(&name), enum_value(&name)] {
                assert!(is_valid(&spelled), "{character:?} gives {spelled:?}");
            }
        }
    }
}
