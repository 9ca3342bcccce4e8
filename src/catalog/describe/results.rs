//! Matches the result of an `@sql` against the type of its field.

use std::sync::Arc;

use super::Subject;
use crate::diagnostic::Report;
use crate::model::layout::{Class, Column, Described, Layout, SqlType, Table, Wire};
use crate::model::{Field, Leaf, Model, Scalar, Stored, Type, TypeKind};

/// Makes the tables of the plain types that `subjects` are the first to give, and returns those types.
pub fn add_plain_tables<'m>(model: &'m Model, subjects: &[Subject], layout: &mut Layout) -> Vec<&'m Type> {
    let mut reached = Vec::new();
    for plain in model.types.iter().filter(|ty| ty.kind == TypeKind::Plain) {
        let givers =
            subjects.iter().filter(|it| it.field.target().is_some_and(|target| target.ty == plain.id));
        let results: Vec<&Described> = givers.map(|subject| &layout.sql[&subject.sql.id]).collect();
        if results.is_empty() || layout.virtual_tables.contains_key(&plain.id) {
            continue;
        }
        let column = |(field, stored): (&Field, &Stored)| {
            Column::computed(&stored.column, common_type(field, stored, &results))
        };
        let table = Table::computed(&plain.name, plain.stored_fields().map(column));
        layout.virtual_tables.insert(plain.id, Arc::new(table));
        reached.push(plain);
    }
    reached
}

/// The type that all `results` have for a column, or else one that holds any value of the field.
fn common_type(field: &Field, stored: &Stored, results: &[&Described]) -> SqlType {
    let list = field.wrapping.list;
    let types: Vec<_> = results.iter().filter_map(|it| it.column(&stored.column)).map(|it| &it.ty).collect();
    match types.first() {
        Some(first) if types.iter().all(|ty| ty.same_base(first)) && fits(first, &stored.leaf, list) => {
            (*first).clone()
        }
        _ if stored.leaf.is(Scalar::Int) || stored.leaf.is(Scalar::Int8) => {
            SqlType { array: list, ..SqlType::of(Wire::Numeric) }
        }
        _ => SqlType { unbounded: stored.leaf.is_text() || list, ..SqlType::usual_for(&stored.leaf, list) },
    }
}

fn fits(ty: &SqlType, leaf: &Leaf, list: bool) -> bool {
    let has_labels = match (leaf, &ty.class) {
        (Leaf::Enum(of), Class::Enum(labels)) => of.values.iter().all(|value| labels.contains(&value.label)),
        _ => true,
    };
    has_labels && ty.read_as(leaf, list).is_some()
}

pub fn check(model: &Model, subject: Subject, layout: &Layout, report: &mut Report) {
    let described = &layout.sql[&subject.sql.id];
    match (subject.field.leaf(), subject.field.target()) {
        (Some(leaf), _) => check_value(subject, leaf, described, report),
        (_, Some(target)) => {
            let ty = &model[target.ty];
            check_rows(subject, ty, layout.table(ty), described, report);
        }
        (None, None) => {}
    }
}

fn check_value(
    Subject { owner, field, sql }: Subject,
    leaf: &Leaf,
    described: &Described,
    report: &mut Report,
) {
    let declared = field.wrapping.wrap(leaf.name());
    let count = described.columns.len();
    if count != 1 {
        report.error(
            sql.at,
            format!("`{}` is one `{declared}`, but its SQL gives {count} columns", field.name),
        );
        return;
    }
    let ty = described.type_of(field);
    let says_done = owner.kind == TypeKind::Mutation && ty.is_built_in("void") && leaf.is(Scalar::Boolean);
    if !fits(&ty, leaf, field.wrapping.list) && (!says_done || field.wrapping.list) {
        report
            .error(sql.at, format!("`{}` is of the type `{declared}`, but its SQL gives {ty}", field.name))
            .hint("cast the result, or change the field's type");
    }
}

fn check_rows(subject: Subject, ty: &Type, table: &Table, described: &Described, report: &mut Report) {
    let at = subject.sql.at;
    let mut missing = Vec::new();
    for wanted in table.columns_for(ty) {
        let name = &wanted.name;
        let mut given = described.columns.iter().filter(|column| column.name == *name);
        let Some(column) = given.next() else {
            missing.push(format!("`{name}`"));
            continue;
        };
        let mut fields = ty.stored_fields().filter(|(_, stored)| stored.column == *name);
        let is_readable =
            fields.all(|(field, stored)| column.ty.read_as(&stored.leaf, field.wrapping.list).is_some());
        if given.next().is_some() {
            report.error(at, format!("the SQL gives the column `{name}` twice"));
        } else if !is_readable || !column.ty.converts_to(&wanted.ty) {
            report
                .error(
                    at,
                    format!(
                        "the SQL gives `{name}` as {}, where `{}` needs {}",
                        column.ty, ty.name, wanted.ty
                    ),
                )
                .hint("cast the column");
        }
    }
    if !missing.is_empty() {
        let given: Vec<_> = described.columns.iter().map(|column| format!("`{}`", column.name)).collect();
        report
            .error(
                at,
                format!("the rows of `{}` need {}, which the SQL does not give", ty.name, missing.join(", ")),
            )
            .hint(format!(
                "it gives {}",
                if given.is_empty() { "no column".to_owned() } else { given.join(", ") }
            ));
    }
}
