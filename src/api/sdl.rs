//! Writes SDL. Its layout does not matter: the text is parsed, and printed anew for people.

/// A field, an input field or an enum value: its SDL, with its description and deprecation.
pub fn member(text: String, description: Option<&str>, deprecated: Option<&str>) -> String {
    let deprecation = deprecated.map(|reason| format!(" @deprecated(reason: {})", string(reason)));
    format!("{}{text}{}", description.map(string).unwrap_or_default(), deprecation.unwrap_or_default())
}

pub fn described(text: impl Into<String>, description: &str) -> String {
    member(text.into(), Some(description), None)
}

/// Every JSON string is a GraphQL string. The space keeps an empty one from opening a block string.
fn string(text: &str) -> String {
    format!("{} ", serde_json::Value::from(text))
}

#[derive(Default)]
pub struct Sdl(String);

impl Sdl {
    /// `head` is what stands before the braces, such as `type Book`.
    pub fn define(
        &mut self,
        head: &str,
        description: Option<&str>,
        members: impl IntoIterator<Item = String>,
    ) {
        self.declare(head, description);
        self.0.push_str("{\n");
        self.0.extend(members.into_iter().map(|member| member + "\n"));
        self.0.push_str("}\n");
    }

    pub fn declare(&mut self, head: &str, description: Option<&str>) {
        self.0.push_str(&member(format!("{head}\n"), description, None));
    }

    pub fn finish(self) -> String {
        self.0
    }
}
