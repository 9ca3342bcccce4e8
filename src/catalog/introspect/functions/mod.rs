//! SQL functions become fields with `@sql`: on the entity whose row they take first, or else on a root type.

mod arguments;
mod read;

use heck::ToSnakeCase;
use indexmap::{IndexMap, IndexSet};

use super::entity::{Entity, Field};
use super::scope::Scope;
use super::sdl::{self, column_directive, string};
use super::spelling::{field_name, pascal, type_name};
use super::values::{Enums, scalar_of};
use crate::api::camel_case;
use crate::model::Scalar;
use crate::model::layout::Column;
use crate::model::sql_text::CLAIMS;
pub use read::Functions;
use read::{Function, Kind, Mode, TypeOf};

/// The names that the functions need for themselves.
pub const ROOT_TYPES: [&str; 2] = ["Query", "Mutation"];

/// What the functions add to a schema beside the fields of its entities.
pub struct Added {
    pub definitions: Vec<String>,
    pub left_out: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Home {
    Entity(usize),
    Query,
    Mutation,
}

struct Writer<'w, 't> {
    functions: &'t Functions,
    entities: &'w mut [Entity<'t>],
    enums: &'w mut Enums,
    types: &'w mut Scope,
    /// The plain types' definitions, by their names.
    plain: IndexMap<String, String>,
    /// The name of the plain type for each composite type, by its OID.
    composites: IndexMap<u32, String>,
}

pub fn add<'t>(
    functions: &'t Functions,
    entities: &mut [Entity<'t>],
    enums: &mut Enums,
    types: &mut Scope,
) -> Added {
    let mut writer =
        Writer { functions, entities, enums, types, plain: IndexMap::new(), composites: IndexMap::new() };
    let mut left_out = IndexSet::new();
    let mut served = Vec::new();
    for function in &functions.all {
        let home = writer.home(function);
        match (&function.extension, writer.reason_to_leave_out(function, home)) {
            (Some(extension), _) => {
                _ = left_out.insert(format!("the functions of the extension {}", string(extension)))
            }
            (None, Some(reason)) => {
                _ = left_out.insert(format!("the function {}: {reason}", string(&function.signature)))
            }
            (None, None) => served.push((function, home)),
        }
    }
    let on = |home: Home| served.iter().filter(|it| it.1 == home).map(|it| it.0).collect::<Vec<_>>();
    for index in 0..writer.entities.len() {
        let mut names = std::mem::take(&mut writer.entities[index].field_names);
        let fields = writer.fields(&on(Home::Entity(index)), Home::Entity(index), &mut names);
        writer.entities[index].fields.extend(fields);
    }
    let mut roots = Vec::new();
    for (home, name) in [Home::Query, Home::Mutation].into_iter().zip(ROOT_TYPES) {
        let fields = writer.fields(&on(home), home, &mut generated_names(writer.entities));
        roots.extend(
            (!fields.is_empty()).then(|| format!("extend type {name} {{\n{}}}\n", sdl::fields(&fields))),
        );
    }
    Added {
        definitions: writer.plain.into_values().chain(roots).collect(),
        left_out: Vec::from_iter(left_out),
    }
}

/// The root fields of the entities. A function of the same name would displace one.
fn generated_names(entities: &[Entity]) -> Scope {
    let mut names = Scope::default();
    for Entity { name, list, .. } in entities.iter().filter(|entity| entity.is_served) {
        names.reserve(camel_case(name));
        ["", "Aggregate", "Connection", "Groups"].iter().for_each(|it| names.reserve(format!("{list}{it}")));
        ["create", "upsert", "update", "delete"]
            .iter()
            .for_each(|it| names.reserve(format!("{it}{}", pascal(list))));
    }
    names
}

impl<'t> Writer<'_, 't> {
    /// The entity whose row `ty` is.
    fn entity_of(&self, ty: &TypeOf) -> Option<usize> {
        let row = ty.composite.as_ref()?;
        self.entities
            .iter()
            .position(|it| it.is_served && (&it.table.schema, &it.table.name) == (&row.schema, &row.name))
    }

    fn home(&self, function: &Function) -> Home {
        match function.inputs().next().and_then(|first| self.entity_of(&first.ty)) {
            Some(entity) => Home::Entity(entity),
            None if function.is_volatile => Home::Mutation,
            None => Home::Query,
        }
    }

    fn reason_to_leave_out(&self, function: &Function, home: Home) -> Option<String> {
        let mut given = function.inputs().skip(usize::from(matches!(home, Home::Entity(_))));
        if let Some(odd) = given.find(|it| it.ty.is_pseudo || it.ty.composite.is_some()) {
            return Some(format!("no argument can be of the type {}", string(&odd.ty.sql)));
        }
        let result = &function.result;
        let is_void = result.sql == "void";
        let is_list = self.functions.types.get(&result.oid).is_some_and(|ty| ty.array);
        let has_columns = result_columns(function).is_some();
        let reasons = [
            (function.kind == Kind::Procedure, "it is a procedure, which no query can call"),
            (function.kind == Kind::Aggregate, "it is an aggregate"),
            (result.sql.ends_with("trigger") && result.is_pseudo, "only a trigger can call it"),
            (!function.may_be_run, "this user may not run it"),
            (is_void && (home != Home::Mutation || function.returns_set), "it returns nothing"),
            (result.is_pseudo && !is_void && !has_columns, "it does not say what columns it returns"),
            (result_columns(function).is_some_and(|columns| columns.is_empty()), "it returns no column"),
            (function.returns_set && is_list && !has_columns, "it returns a list of lists"),
        ];
        let reason = reasons.into_iter().find_map(|(holds, reason)| holds.then(|| reason.to_owned()));
        reason.or_else(|| function.refusal.as_ref().map(|cause| format!("PostgreSQL says {}", string(cause))))
    }

    /// Of several functions of one name, the one with the fewest arguments gets it.
    fn fields(&mut self, functions: &[&'t Function], home: Home, names: &mut Scope) -> Vec<Field<'t>> {
        let names = names.claim_all(functions, |_| (), |function| self.choices(function, home));
        functions.iter().zip(names).map(|(function, name)| self.field(function, home, name)).collect()
    }

    fn choices(&self, function: &Function, home: Home) -> Vec<String> {
        let mut name = function.name.as_str();
        let mut given = function.inputs();
        if let Home::Entity(index) = home {
            given.next();
            let entity = &self.entities[index];
            let without =
                |prefix: &String| name.strip_prefix(prefix)?.strip_prefix('_').filter(|it| !it.is_empty());
            name = [entity.table.name.clone(), entity.name.to_snake_case()]
                .iter()
                .find_map(without)
                .unwrap_or(name);
        }
        let plain = field_name(name);
        let by: Vec<_> = given.map(|it| pascal(it.name.as_ref().unwrap_or(&it.ty.sql))).collect();
        let longer =
            if by.is_empty() { format!("{plain}Function") } else { format!("{plain}By{}", by.join("And")) };
        vec![plain, longer]
    }

    fn field(&mut self, function: &'t Function, home: Home, name: String) -> Field<'t> {
        let mut names = Scope::default();
        names.reserve(CLAIMS.to_owned());
        let mut declared = Vec::new();
        let mut values = Vec::from_iter(matches!(home, Home::Entity(_)).then(|| "this".to_owned()));
        for parameter in function.inputs().skip(values.len()) {
            let plain = parameter.name.as_deref().map_or(format!("arg{}", declared.len() + 1), field_name);
            let name = names.claim(&[plain.clone(), format!("{plain}Arg")]);
            let (named, scalar) = self.value_type(parameter.ty.oid);
            let ty = &self.functions.types[&parameter.ty.oid];
            let argument =
                arguments::argument(&name, parameter, (&named, scalar), ty, function.is_overloaded);
            declared.push(argument.sdl);
            values.push(argument.sql);
        }
        let (ty, sql) = self.result(function, &name, function.call(values));
        Field {
            name: if declared.is_empty() { name } else { format!("{name}({})", declared.join(", ")) },
            ty,
            directives: vec![format!("@sql({sql})")],
            description: function.comment.as_deref(),
            column: None,
            place: usize::MAX,
        }
    }

    /// The field's type, and the argument of its `@sql`.
    fn result(&mut self, function: &Function, field: &str, call: String) -> (String, String) {
        let result = &function.result;
        let Some(columns) = result_columns(function) else {
            let named = if result.is_pseudo { "Boolean".to_owned() } else { self.value_type(result.oid).0 };
            return match function.returns_set {
                true => {
                    (format!("[{named}]!"), format!("value: {}", string(&format!("select * from {call}"))))
                }
                false => (named, format!("value: {}", string(&call))),
            };
        };
        let entity = self.entity_of(result).map(|index| &self.entities[index]);
        // Null comes as a row of nulls. Terrace drops one that has a key.
        let can_be_null = result.composite.is_some() && entity.is_none_or(|entity| entity.key.is_empty());
        let named = match (entity, &result.composite) {
            (Some(entity), _) => entity.name.clone(),
            (None, Some(composite)) if !self.composites.contains_key(&result.oid) => {
                let name = self.plain_type(type_name(&composite.name), &columns);
                self.composites.entry(result.oid).or_insert(name).clone()
            }
            (None, Some(_)) => self.composites[&result.oid].clone(),
            (None, None) => self.plain_type(format!("{}Result", type_name(field)), &columns),
        };
        let rows = match can_be_null && !function.returns_set {
            true => format!("select * from {call} \"the row\" where not \"the row\" is null"),
            false => call,
        };
        (
            if function.returns_set { format!("[{named}!]!") } else { named },
            format!("rows: {}", string(&rows)),
        )
    }

    fn plain_type(&mut self, wanted: String, columns: &[(String, u32)]) -> String {
        let name = self.types.claim(&[wanted.clone(), format!("{wanted}Row")]);
        let names = Scope::default().claim_all(columns, |_| (), |(column, _)| vec![field_name(column)]);
        let field = |((column, oid), name): (&(String, u32), String)| Field {
            ty: self.value_type(*oid).0,
            directives: Vec::from_iter(column_directive(&name, column)),
            name,
            description: None,
            column: None,
            place: 0,
        };
        let fields: Vec<_> = columns.iter().zip(names).map(field).collect();
        self.plain.insert(name.clone(), format!("type {name} {{\n{}}}\n", sdl::fields(&fields)));
        name
    }

    /// The GraphQL type of a value, and its scalar unless it is an enum.
    fn value_type(&mut self, oid: u32) -> (String, Option<Scalar>) {
        let column = Column::computed("", self.functions.types[&oid].clone());
        let scalar = scalar_of(&column);
        let leaf =
            scalar.map_or_else(|| self.enums.name(&column, self.types), |it| it.spec().name.to_owned());
        (if column.ty.array { format!("[{leaf}]") } else { leaf }, scalar)
    }
}

/// The columns of its rows, each with the OID of its type. `None` if it returns plain values.
fn result_columns(function: &Function) -> Option<Vec<(String, u32)>> {
    if let Some(composite) = &function.result.composite {
        return Some(composite.columns.clone());
    }
    let has_rows = function.outputs().count() > 1 || function.outputs().any(|it| it.mode == Mode::Table);
    let outputs = function.outputs().zip(1..);
    let columns = outputs.map(|(it, place)| (it.name.clone().unwrap_or(format!("column{place}")), it.ty.oid));
    has_rows.then(|| columns.collect())
}
