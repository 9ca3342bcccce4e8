//! `__schema` and `__type`: the selection is planned here, and answered in the merge.

use apollo_compiler::Name;

use super::select::Selected;
use super::{Planner, Shape};
use crate::error::{Code, Error, Result};

/// A selected field of one of the introspection types.
#[derive(Debug)]
pub struct MetaField {
    pub key: Name,
    pub name: Name,
    pub include_deprecated: bool,
    pub fields: Vec<MetaField>,
}

impl<'p> Planner<'p> {
    pub(super) fn introspection(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        if !self.introspection {
            return Err(Error::new(
                Code::GraphqlValidationFailed,
                "introspection is turned off (--no-introspection)",
            ));
        }
        let name = self.arguments(selected.node())?.given("name").map(|name| self.text("name", name));
        Ok(Shape::Introspection { name, fields: self.meta_fields(selected)? })
    }

    fn meta_fields(&mut self, selected: &Selected<'p>) -> Result<Vec<MetaField>> {
        let mut fields = Vec::new();
        for field in self.subfields(selected)? {
            self.spend(size_of::<MetaField>())?;
            let node = field.node();
            let include_deprecated = self.arguments(node)?.get("includeDeprecated").is_true();
            let inner = self.meta_fields(&field)?;
            fields.push(MetaField {
                key: node.response_key().clone(),
                name: node.name.clone(),
                include_deprecated,
                fields: inner,
            });
        }
        Ok(fields)
    }
}
