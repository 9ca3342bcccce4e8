//! `__schema` and `__type`: the selection is planned here, and answered in the merge.

use std::sync::{Arc, OnceLock};

use super::Planner;
use crate::document::Selected;
use crate::error::{Code, Error, Result};
use crate::plan::{MetaField, MetaSelection, Shape};

impl<'p> Planner<'p> {
    pub(super) fn introspection(&mut self, selected: &Selected<'p>) -> Result<Shape> {
        if !self.introspection {
            return Err(Error::new(
                Code::GraphqlValidationFailed,
                "introspection is turned off (--no-introspection)",
            ));
        }
        let name = selected.arguments()?.given("name").map(|name| self.text("name", name));
        let selection = MetaSelection { fields: self.meta_fields(selected)?, schema_size: OnceLock::new() };
        Ok(Shape::Introspection { name, selection: Arc::new(selection) })
    }

    fn meta_fields(&mut self, selected: &Selected<'p>) -> Result<Vec<MetaField>> {
        let mut fields = Vec::new();
        for field in selected.fields()? {
            self.weight.add(size_of::<MetaField>())?;
            let node = field.node();
            let include_deprecated = field.arguments()?.get("includeDeprecated").is_true();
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
