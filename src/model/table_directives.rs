//! The third pass: reads the directives of [`constraints`](super::constraints), which need to know
//! what each field stores.

use apollo_compiler::ast::{self, Directive, DirectiveList};
use apollo_compiler::{Name, Node};
use hashbrown::{HashMap, HashSet};

use super::directives::{self, Mention};
use super::search;
use super::{
    Check, DeclaredIndex, DeleteAction, Field, FieldDefault, FieldKind, Leaf, Model, OnDelete, Renamed,
    Scalar, Stored, Type, UniqueKey, Wrapping,
};
use crate::diagnostic::{Position, Report};
use crate::sql::literal;
use crate::value::{Datum, Value};

/// Those that only a table can have.
const NEED_A_TABLE: [&str; 6] = ["default", "unique", "index", "check", "onDelete", search::DIRECTIVE];

/// The directives of one type, and those of each of its fields.
pub struct Written {
    pub on_type: DirectiveList,
    pub on_fields: HashMap<String, DirectiveList>,
    /// The directives that the schema defines.
    pub defined: HashSet<String>,
}

impl Written {
    /// A schema may define a directive for its editor's sake, or mean something else by it. So one that
    /// it defines is ignored where it makes no sense to Terrace, as it was by the first release.
    fn read<T>(
        &self,
        model: &Model,
        directive: &Node<Directive>,
        report: &mut Report,
        read: impl Fn(&mut Report) -> Option<T>,
    ) -> Option<T> {
        if self.defined.contains(directive.name.as_str()) {
            let mut trial = model.report();
            read(&mut trial);
            if let Err(mistakes) = trial.finish() {
                for mistake in mistakes.iter() {
                    report.warn(
                        directive.location(),
                        format!("this `@{}` is ignored: {}", directive.name, mistake.message()),
                    );
                }
                return None;
            }
        }
        read(report)
    }
}

/// `written` is in the order of the model's types.
pub fn read(model: &mut Model, written: &[Written], report: &mut Report) {
    for (index, written) in written.iter().enumerate() {
        if model.types[index].table.is_none() {
            warn_without_table(&model.types[index], written, report);
            continue;
        }
        for position in 0..model.types[index].fields.len() {
            let entity = &model.types[index];
            let field = &entity.fields[position];
            let Some(directives) = written.on_fields.get(&field.name) else { continue };
            let default = directives
                .get("default")
                .and_then(|it| written.read(model, it, report, |report| default(entity, field, it, report)));
            let on_delete = directives.get("onDelete").and_then(|it| {
                written.read(model, it, report, |report| on_delete(model, entity, field, it, report))
            });
            let mut promised = entity.interfaces.iter().filter_map(|&it| model[it].fields.get(&field.name));
            let renamed = field.renamed.clone().or_else(|| promised.find_map(|it| it.renamed.clone()));
            let field = &mut model.types[index].fields[position];
            field.default = default;
            field.on_delete = on_delete;
            field.renamed = renamed;
        }
        let unique_keys = field_lists(model, &model.types[index], written, "unique", report);
        let indexes = field_lists(model, &model.types[index], written, "index", report);
        let search =
            |it| written.read(model, it, report, |report| search::on_entity(&model.types[index], it, report));
        let searches = written.on_type.get_all(search::DIRECTIVE).filter_map(search).collect();
        let entity = &mut model.types[index];
        entity.searches = searches;
        entity.unique_keys = unique_keys.into_iter().map(|(fields, at)| UniqueKey { fields, at }).collect();
        entity.indexes = indexes.into_iter().map(|(fields, at)| DeclaredIndex { fields, at }).collect();
        entity.checks = checks(&written.on_type, report);
    }
    compare_shared_columns(model, report);
    refuse_repeated_sources(model.types.iter().map(|ty| &ty.renamed), report);
    refuse_repeated_sources(model.enums.iter().map(|of| &of.renamed), report);
    for (entity, _) in model.entities() {
        refuse_repeated_sources(entity.fields.values().map(|field| &field.renamed), report);
    }
    for of in &model.enums {
        refuse_repeated_sources(of.values.iter().map(|value| &value.renamed), report);
    }
}

pub fn renamed(directives: &DirectiveList, report: &mut Report) -> Option<Renamed> {
    let directive = directives.get("renamed")?;
    Some(Renamed { from: directives::name(directive, "from", report)?.name, at: directive.location() })
}

fn refuse_repeated_sources<'m>(renames: impl Iterator<Item = &'m Option<Renamed>>, report: &mut Report) {
    let mut sources = Vec::new();
    for Renamed { from, at } in renames.flatten() {
        if sources.contains(&from) {
            report
                .error(*at, format!("something else is renamed from `{from}` too"))
                .hint("remove the `@renamed` that has done its work");
        }
        sources.push(from);
    }
}

fn warn_without_table(ty: &Type, written: &Written, report: &mut Report) {
    let all = written.on_fields.values().chain([&written.on_type]).flat_map(|list| list.iter());
    for directive in all.filter(|directive| NEED_A_TABLE.contains(&directive.name.as_str())) {
        let ignored = |place: &str| format!("`@{}` is ignored on {place}", directive.name);
        if ty.is_interface() {
            report
                .warn(directive.location(), ignored("an interface"))
                .hint("an interface has no table: put it on each implementer");
        } else {
            report.warn(directive.location(), ignored("a type with no table"));
        }
    }
}

fn stored<'f>(
    field: &'f Field,
    directive: &Directive,
    at: Position,
    report: &mut Report,
) -> Option<&'f Stored> {
    if field.stored().is_none() {
        report.error(at, format!("`@{}` needs a column, and `{}` has none", directive.name, field.name));
    }
    field.stored()
}

fn default(
    entity: &Type,
    field: &Field,
    directive: &Node<Directive>,
    report: &mut Report,
) -> Option<FieldDefault> {
    let at = directive.location();
    let stored = stored(field, directive, at, report)?;
    let on_update = match directives::argument(directive, "onUpdate").map(|it| (it.to_bool(), it.location()))
    {
        None => false,
        Some((Some(true), at)) if entity.key_columns().contains(&stored.column) => {
            report.error(at, format!("`{}` is part of the key, which no update may set anew", field.name));
            false
        }
        Some((Some(flag), _)) => flag,
        Some((None, at)) => {
            report.error(at, "`onUpdate` is `true` or `false`, unquoted");
            false
        }
    };
    let value = directives::argument(directive, "value");
    let sql = match (value, directives::argument(directive, "sql")) {
        (Some(value), None) => constant(value, &stored.leaf, field.wrapping)
            .map_err(|cause| {
                report.error(
                    value.location(),
                    format!("this cannot be the default of `{}`: {cause}", field.name),
                );
            })
            .ok()?,
        (None, Some(sql)) => text(sql, "sql", report)?,
        _ => {
            report
                .error(at, "`@default` takes either a `value`, which is not null, or `sql`")
                .hint("for example `@default(value: 0)` or `@default(sql: \"now()\")`");
            return None;
        }
    };
    Some(FieldDefault { sql, is_constant: value.is_some(), on_update, at })
}

/// The value as a literal with no type, which any column that the field can read will take.
fn constant(value: &ast::Value, leaf: &Leaf, wrapping: Wrapping) -> Result<String, String> {
    let value = match plain(value).ok_or("a schema has no variables")? {
        Value::List(items) if wrapping.list => {
            Value::List(items.into_iter().map(|it| unquoted(it, leaf)).collect())
        }
        single => unquoted(single, leaf),
    };
    if wrapping.list && wrapping.item_non_null && value.items().iter().any(Value::is_null) {
        return Err("its items cannot be null".to_owned());
    }
    let sql = match wrapping.list {
        true => Datum::array_text(leaf, value.items()).map(|array| literal(&array)),
        false => Datum::parse(leaf, &value).map(|datum| match datum {
            Datum::Boolean(_) | Datum::Integer(0..) => datum.text().into_owned(),
            _ => literal(&datum.text()),
        }),
    };
    sql.map_err(|error| error.message().to_owned())
}

/// Other tools' `@default` takes every value as a string, and the first release loaded such schemas.
fn unquoted(value: Value, leaf: &Leaf) -> Value {
    let Value::String(text) = &value else { return value };
    let meant = match leaf {
        Leaf::Enum(_) => Name::new(text).ok().map(Value::Enum),
        Leaf::Scalar(Scalar::Boolean) => text.parse().ok().map(Value::Boolean),
        Leaf::Scalar(Scalar::Int | Scalar::Float) => {
            text.parse::<f64>().ok().map(|_| Value::Number(text.clone()))
        }
        Leaf::Scalar(_) => None,
    };
    meant.unwrap_or(value)
}

/// `None` if it holds a variable.
fn plain(value: &ast::Value) -> Option<Value> {
    Some(match value {
        ast::Value::Variable(_) => return None,
        ast::Value::Null => Value::Null,
        ast::Value::Boolean(flag) => Value::Boolean(*flag),
        ast::Value::Int(number) => Value::Number(number.as_str().into()),
        ast::Value::Float(number) => Value::Number(number.as_str().into()),
        ast::Value::String(text) => Value::String(text.as_str().into()),
        ast::Value::Enum(name) => Value::Enum(name.clone()),
        ast::Value::List(items) => Value::List(items.iter().map(|item| plain(item)).collect::<Option<_>>()?),
        ast::Value::Object(entries) => Value::Object(
            entries.iter().map(|(name, entry)| Some((name.clone(), plain(entry)?))).collect::<Option<_>>()?,
        ),
    })
}

fn text(value: &Node<ast::Value>, argument: &str, report: &mut Report) -> Option<String> {
    let text = value.as_str().map(str::trim).filter(|text| !text.is_empty() && !text.contains('\0'));
    if text.is_none() {
        report.error(value.location(), format!("`{argument}` is a text in double quotes, not `{value}`"));
    }
    text.map(str::to_owned)
}

fn on_delete(
    model: &Model,
    entity: &Type,
    field: &Field,
    directive: &Node<Directive>,
    report: &mut Report,
) -> Option<OnDelete> {
    let at = directive.location();
    let given = directives::argument(directive, "action")?;
    let action = match given.as_enum().map(|name| name.as_str()) {
        Some("CASCADE") => DeleteAction::Cascade,
        Some("SET_NULL") => DeleteAction::SetNull,
        _ => {
            report.error(given.location(), "unknown `action`").hint("use CASCADE or SET_NULL, unquoted");
            return None;
        }
    };
    let (FieldKind::StoredLink(stored, target), false) = (&field.kind, field.wrapping.list) else {
        report
            .error(
                at,
                format!("`@onDelete` belongs on a link that stores one key, and `{}` is none", field.name),
            )
            .hint("put it on the child's link to its parent");
        return None;
    };
    let target = &model[target.ty];
    let is_required = entity.stored_fields().any(|(other, its)| {
        its.column == stored.column && (other.wrapping.non_null || entity.key.contains(&other.name))
    });
    if target.table.is_none() {
        report
            .error(at, format!("`@onDelete` needs a foreign key, and `{}` is an interface", target.name))
            .hint("link to one of its implementers");
    } else if action == DeleteAction::SetNull && is_required {
        report
            .error(at, format!("`{}` is required, so it cannot be set to null", field.name))
            .hint("remove its `!`, or use CASCADE");
    } else if target.soft_delete.is_some() {
        let message =
            format!("a soft delete leaves the `{}` in its table, so only SQL sets this off", target.name);
        report.warn(at, message);
    }
    Some(OnDelete { action, at })
}

/// The fields of each `@unique` or `@index`: those on fields, and then those on the type.
fn field_lists(
    model: &Model,
    entity: &Type,
    written: &Written,
    name: &str,
    report: &mut Report,
) -> Vec<(Vec<String>, Position)> {
    let on_fields = entity
        .fields
        .keys()
        .filter_map(|field| Some((written.on_fields.get(field)?.get(name)?, Some(field))));
    let on_type = written.on_type.get_all(name).map(|directive| (directive, None));
    let mut lists = Vec::<(Vec<String>, Position)>::new();
    for (directive, field) in on_fields.chain(on_type) {
        let read =
            |report: &mut Report| field_list(entity, directive, mentions(directive, field, report)?, report);
        let Some(fields) = written.read(model, directive, report, read) else { continue };
        if lists.iter().any(|(earlier, _)| *earlier == fields) {
            report.warn(directive.location(), format!("this `@{name}` repeats another, and counts once"));
        } else {
            lists.push((fields, directive.location()));
        }
    }
    lists
}

/// `field` is the one that the directive stands on, if any.
fn mentions(
    directive: &Node<Directive>,
    field: Option<&String>,
    report: &mut Report,
) -> Option<Vec<Mention>> {
    let name = &directive.name;
    let at = directive.location();
    let given = directives::argument(directive, "fields").filter(|it| !directives::items(it).is_empty());
    match (field, given) {
        (Some(field), None) => return Some(vec![Mention { name: field.clone(), at }]),
        (None, Some(_)) => return directives::names(directive, "fields", report),
        (Some(_), Some(_)) => report
            .error(at, format!("on a field, `@{name}` takes no `fields`"))
            .hint("for several fields, put it on the type"),
        (None, None) => report
            .error(at, format!("on a type, `@{name}` needs `fields`"))
            .hint(format!("for example `@{name}(fields: [\"a\", \"b\"])`")),
    };
    None
}

fn field_list(
    entity: &Type,
    directive: &Directive,
    mentions: Vec<Mention>,
    report: &mut Report,
) -> Option<Vec<String>> {
    let mut columns = Vec::new();
    for Mention { name, at } in &mentions {
        let Some(field) = entity.fields.get(name) else {
            report
                .error(*at, format!("`{}` has no field `{name}`", entity.name))
                .hint("name a field, not a column")
                .suggest(name, entity.fields.keys().map(String::as_str));
            continue;
        };
        let Some(stored) = stored(field, directive, *at, report) else { continue };
        if directive.name == "unique" && field.wrapping.list {
            report.error(*at, format!("`{name}` cannot be part of a unique key: it must store one value"));
        } else if columns.contains(&&stored.column) {
            report.error(*at, format!("`@{}` names the column of `{name}` twice", directive.name));
        } else {
            columns.push(&stored.column);
        }
    }
    let is_whole = !columns.is_empty() && columns.len() == mentions.len();
    is_whole.then(|| mentions.into_iter().map(|mention| mention.name).collect())
}

fn checks(directives: &DirectiveList, report: &mut Report) -> Vec<Check> {
    let mut checks = Vec::<Check>::new();
    for directive in directives.get_all("check") {
        let at = directive.location();
        let message = directives::argument(directive, "message").and_then(|it| text(it, "message", report));
        let Some(sql) = directives::argument(directive, "sql").and_then(|it| text(it, "sql", report)) else {
            continue;
        };
        if checks.iter().any(|earlier| earlier.sql == sql) {
            report.warn(at, "this `@check` repeats another, and counts once");
        } else {
            checks.push(Check { sql, message, at });
        }
    }
    checks
}

/// A column has one default and one action, however many fields and entities share it.
fn compare_shared_columns(model: &Model, report: &mut Report) {
    let mut defaults = HashMap::new();
    let mut actions = HashMap::new();
    for (entity, table) in model.entities() {
        for (field, Stored { column, .. }) in entity.stored_fields() {
            if let Some(FieldDefault { sql, at, .. }) = &field.default
                && *defaults.entry((table, column)).or_insert(sql) != sql
            {
                report.error(*at, format!("another field gives the column `{column}` another `@default`"));
            }
            if let Some(OnDelete { action, at }) = field.on_delete
                && *actions.entry((table, column)).or_insert(action) != action
            {
                report.error(at, format!("another field gives the column `{column}` another `@onDelete`"));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Schema, SetupError};

    fn with_line(line: &str) -> Result<Schema, SetupError> {
        Schema::parse(&format!(
            "enum E {{ ON OFF @column(name: \"it's off\") }} interface I {{ id: Int! }} type B @entity {{ id: Int! }}\n{line}"
        ))
    }

    #[test]
    fn each_mistake_is_shown_at_its_line() {
        let on_fields = [
            ("n: Int @default", "either a `value`"),
            (r#"n: Int @default(value: 1, sql: "1")"#, "either a `value`"),
            (r#"n: Int @default(value: "ten")"#, "not a valid Int"),
            ("n: Int @default(vaule: 1)", "did you mean `value`"),
            ("n: E @default(value: UP)", "not a valid E"),
            ("n: [Int!] @default(value: [1, null])", "cannot be null"),
            (r#"n: Int @default(sql: " ")"#, "a text in double quotes"),
            ("n: Int @default(value: 1, onUpdate: 1)", "`true` or `false`"),
            (
                r#"n: Int @default(value: 1) m: Int @column(name: "n") @default(value: 2)"#,
                "another `@default`",
            ),
            ("n: [Int] @unique", "must store one value"),
            ("n: Int @unique @unique", "given twice"),
            (r#"n: Int @index(fields: "id")"#, "takes no `fields`"),
            (r#"n: B @join(on: {parent: "id", child: "id"}) @index"#, "needs a column"),
            (r#"n: Int @check(sql: "n > 0")"#, "belongs on a type"),
            ("n: Int @onDelete(action: CASCADE)", "stores one key"),
            ("n: [B] @onDelete(action: CASCADE)", "stores one key"),
            ("n: B! @onDelete(action: SET_NULL)", "is required"),
            ("n: B @onDelete(action: RESTRICT)", "unknown `action`"),
            (r#"n: Int @renamed(from: "o") m: Int @renamed(from: "o")"#, "renamed from `o` too"),
        ];
        let on_types = [
            ("@unique", "needs `fields`"),
            (r#"@unique(fields: ["id", "idd"])"#, "no field `idd`"),
            (r#"@index(fields: ["id", "id"])"#, "twice"),
            (r#"@check(message: "no")"#, "needs the argument `sql`"),
            (r#"@check(sql: "true", text: "no")"#, "no argument `text`"),
            ("@default(value: 1)", "belongs on a field"),
        ];
        let on_fields = on_fields.map(|(field, cause)| (format!("{{ id: Int! {field} }}"), cause));
        let on_types = on_types.map(|(directive, cause)| (format!("{directive} {{ id: Int! }}"), cause));
        for (rest, cause) in on_fields.into_iter().chain(on_types) {
            let shown = with_line(&format!("type A @entity {rest}")).unwrap_err().to_string();
            assert!(shown.contains("schema.graphql:2:") && shown.contains(cause), "{rest}: {shown}");
        }
    }

    #[test]
    fn a_value_becomes_a_literal() {
        for (field, sql) in [
            ("Int @default(value: 7)", "7"),
            ("Int @default(value: -7)", "'-7'"),
            (r#"Int @default(value: "7")"#, "7"),
            ("Boolean @default(value: false)", "false"),
            ("E @default(value: OFF)", "'it''s off'"),
            (r#"[E] @default(value: ["ON", null])"#, r#"'{"ON",NULL}'"#),
            ("[Int] @default(value: [])", "'{}'"),
            ("JSON @default(value: {a: [1]})", r#"'{"a":[1]}'"#),
            ("B @default(value: 1)", "1"),
        ] {
            let schema = with_line(&format!("type A @entity {{ id: Int! n: {field} }}")).unwrap();
            assert_eq!(schema.model.types[2].fields["n"].default.as_ref().unwrap().sql, sql);
        }
    }

    #[test]
    fn other_tools_directives_of_like_names_are_only_warned_of() {
        for line in [
            "type A @entity { id: Int! n: Int @index(unique: true) }",
            r#"type A @entity @index(fields: ["n"], unique: true) { id: Int! n: Int }"#,
            "type A @entity { id: Int! n: Int @indexed @uniq @checks @defaults @rename @check }",
            "directive @default(to: Int) on FIELD_DEFINITION type A @entity { id: Int! n: Int @default }",
            r#"directive @default(value: String) on FIELD_DEFINITION type A @entity { id: Int! n: Date @default(value: "now") }"#,
            "directive @unique on OBJECT | FIELD_DEFINITION type A @entity @unique { id: Int! n: [Int] @unique }",
            r#"directive @check(sql: String) on FIELD_DEFINITION type A @entity { id: Int! n: Int @check(sql: "n") }"#,
            "directive @check on OBJECT type A @entity @check { id: Int! n: Int }",
            "type A @entity { id: Int! n: Int } interface J { n: Int @unique }",
        ] {
            let schema = with_line(line).unwrap_or_else(|error| panic!("{error}"));
            let entity = &schema.model.types[2];
            assert!(entity.indexes.is_empty() && entity.checks.is_empty() && entity.unique_keys.is_empty());
            assert!(schema.warnings().iter().any(|warning| warning.message().contains("ignored")), "{line}");
        }
    }
}
