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
        (r#"n: Int @default(value: 1) m: Int @column(name: "n") @default(value: 2)"#, "another `@default`"),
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
