//! Where a token has its caller's roles.

use serde_json::{Value, json};

use crate::error::SetupError;

/// As `--role-claim` spells it: a name, a dotted path, or a JSON list of keys.
#[derive(Clone)]
pub struct RoleClaim {
    /// The paths to try, in order.
    paths: Vec<Vec<String>>,
}

impl Default for RoleClaim {
    fn default() -> Self {
        Self { paths: vec![vec!["role".to_owned()]] }
    }
}

impl RoleClaim {
    pub fn parse(text: Option<&str>) -> Result<Self, SetupError> {
        let Some(text) = text else { return Ok(Self::default()) };
        let paths: Vec<Vec<String>> = if text.starts_with('[') {
            vec![serde_json::from_str(text).unwrap_or_default()]
        } else if text.contains("://") {
            // The dots of a URL are part of its name.
            vec![vec![text.to_owned()]]
        } else {
            vec![text.split('.').map(str::to_owned).collect(), vec![text.to_owned()]]
        };
        if paths[0].is_empty() || paths[0].iter().any(String::is_empty) {
            let forms = r#"a name, a dotted path, or a JSON list of keys like ["a.b", "roles"]"#;
            return Err(SetupError::Other(format!("--role-claim takes {forms}")));
        }
        Ok(Self { paths })
    }

    /// The roles in `claims`. `None` if what stands there is neither a string nor a list of them.
    pub fn read(&self, claims: &Value) -> Option<Vec<String>> {
        let at = |path: &Vec<String>| path.iter().try_fold(claims, |object, key| object.get(key));
        match self.paths.iter().find_map(at).unwrap_or(&Value::Null) {
            Value::Null => Some(Vec::new()),
            Value::String(role) => Some(vec![role.clone()]),
            Value::Array(roles) => roles.iter().map(|role| role.as_str().map(str::to_owned)).collect(),
            _ => None,
        }
    }

    /// The name and the value of a claim that has `roles` in this place.
    pub fn write(&self, roles: &[String]) -> (&str, Value) {
        let roles = if let [only] = roles { json!(only) } else { json!(roles) };
        let path = &self.paths[0];
        (&path[0], path[1..].iter().rfold(roles, |inner, key| json!({ key: inner })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roles_are_found_at_each_form_of_path() {
        let claims = json!({"role": "a", "realm": {"roles": ["b", "c"]}, "https://x.example/roles": ["d"], "e.f": {"g": "h"}, "n": [1]});
        let read = |text| RoleClaim::parse(text).unwrap().read(&claims).map(|roles| roles.join(" "));
        assert_eq!(read(None).unwrap(), "a");
        assert_eq!(read(Some("realm.roles")).unwrap(), "b c");
        assert_eq!(read(Some("https://x.example/roles")).unwrap(), "d");
        assert_eq!(read(Some(r#"["e.f", "g"]"#)).unwrap(), "h");
        assert_eq!(read(Some("absent.roles")).unwrap(), "");
        assert_eq!(read(Some("n")), None);
        assert!(["", "a..b", "[]", "[1]"].into_iter().all(|text| RoleClaim::parse(Some(text)).is_err()));
    }
}
