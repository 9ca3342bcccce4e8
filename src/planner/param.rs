//! Adds parameters to a plan, each in the form that suits its column.

use super::Planner;
use crate::api::operators::Operand;
use crate::document::Arg;
use crate::model::layout::{SqlType, Wire};
use crate::model::{Leaf, Scalar};
use crate::plan::{Param, ParamId, Source};
use crate::value::wire::ArrayWriter;

/// The form in which a value of `leaf` is sent to meet a column, or an array's element, of type `ty`.
///
/// It is the column's own type, so that indexes apply, but for integers: they are sent as wide as
/// they can be, so that one which the column cannot hold matches no row rather than the wrong one.
pub fn operand_wire(leaf: &Leaf, ty: &SqlType, may_be_fraction_or_wide: bool) -> Wire {
    match ty.native() {
        Some(wire) if wire.is_integer() => {
            if may_be_fraction_or_wide {
                Wire::Numeric
            } else {
                Wire::Int8
            }
        }
        Some(wire) if wire == Wire::Uuid || !leaf.is_text() => wire,
        _ => Wire::Text,
    }
}

impl Planner<'_> {
    pub(super) fn param(
        &mut self,
        wire: Wire,
        array: bool,
        cast: Option<SqlType>,
        source: Source,
    ) -> ParamId {
        self.plan.params.push_and_get_key(Param { wire, array, cast, source, at: self.at })
    }

    pub(super) fn size(&mut self, key: &'static str, arg: &Arg) -> ParamId {
        self.param(Wire::Int8, false, None, Source::Size { key, arg: arg.clone() })
    }

    pub(super) fn text(&mut self, key: &str, arg: &Arg) -> ParamId {
        self.scalar(key, arg, Scalar::String, Wire::Text)
    }

    /// One value of `scalar`, which meets no column.
    pub(super) fn scalar(&mut self, key: &str, arg: &Arg, scalar: Scalar, wire: Wire) -> ParamId {
        let leaf = Leaf::Scalar(scalar);
        let source = Source::Value { key: key.to_owned(), arg: arg.clone(), leaf, operand: Operand::Same };
        self.param(wire, false, None, source)
    }

    pub(super) fn array(&mut self, wire: Wire, array: ArrayWriter) -> ParamId {
        self.param(wire, true, None, Source::Ready(Some(array.finish())))
    }
}
