//! A deployment's stored schema as a model, with graph-node's names for its tables, columns and root fields.
//!
//! Anyone may have written that schema. So it is written anew, with none of its directives that Terrace
//! would obey: `@sql` or `@entity(table:)` must not reach the database.

use apollo_compiler::ast::{
    Definition, Directive, DirectiveList, Document, FieldDefinition, ObjectTypeDefinition, Value,
};
use apollo_compiler::{Name, Node, name};
use inflector::Inflector;

use super::aggregation::{self, Aggregation};
use super::blocks::Blocks;
use super::directory::Deployment;
use crate::error::SetupError;
use crate::model::chain::{CURRENT_ENUM, Chain, INTERVAL_ENUM};
use crate::model::names::identifier;
use crate::model::source::SourceFile;
use crate::model::{Argument, Dialect, Leaf, Model, Wrapping};
use crate::schema::Schema;

const TEXT_PREFIX: u16 = 256;
const BYTES_PREFIX: u16 = 64;

pub fn schema(deployment: &Deployment) -> Result<Schema, SetupError> {
    let stored = &deployment.stored;
    let document = Document::parse(&stored.schema, "schema.graphql").map_err(|failed| {
        let cause = failed.errors.iter().next().map(|found| found.error.to_string());
        SetupError::Other(format!("its schema cannot be parsed: {}", cause.unwrap_or_default()))
    })?;
    let (mut model, _) =
        Model::parse(&[SourceFile::new("schema.graphql", &sdl(&document, &stored.namespace))])?;
    model.dialect = Dialect::GraphNode;
    for search in model.types.iter_mut().flat_map(|ty| &mut ty.searches) {
        search.column = Some(sql_name(&search.name));
    }

    let mut blocks = Blocks::new(deployment);
    let mut aggregations = hashbrown::HashMap::new();
    for definition in document.definitions.iter().filter_map(Definition::as_object_type_definition) {
        if let Some(aggregation) = Aggregation::of(definition)
            && let Some(ty) = model.types.iter().find(|ty| *definition.name == ty.name)
        {
            aggregations.insert(ty.id, aggregation.intervals(&model, &stored.namespace, &mut blocks)?);
        }
    }
    let chain = Chain {
        namespace: stored.namespace.clone(),
        status: blocks.status()?,
        versions: blocks.versions()?,
        aggregations,
        text_prefix: TEXT_PREFIX,
        bytes_prefix: stored.has_bytes_prefix.then_some(BYTES_PREFIX),
    };
    add_interval_arguments(&mut model, &chain);
    model.set_chain(chain);
    Ok(Schema::of_model(model))
}

/// That of a table or a column.
pub fn sql_name(name: &str) -> String {
    identifier(&name.to_snake_case())
}

fn plural(name: &str) -> String {
    let plural = name.to_plural().to_camel_case();
    if plural == name.to_camel_case() { plural + "_collection" } else { plural }
}

fn sdl(stored: &Document, namespace: &str) -> String {
    let mut sdl = String::new();
    for mut definition in stored.definitions.iter().cloned() {
        match &mut definition {
            Definition::ObjectTypeDefinition(ty) if ty.name == "_Schema_" => {
                ty.make_mut().fields.clear();
                keep(&mut ty.make_mut().directives, &["fulltext"]);
            }
            Definition::ObjectTypeDefinition(ty) => entity(ty.make_mut(), namespace),
            Definition::InterfaceTypeDefinition(ty) => {
                let ty = ty.make_mut();
                ty.directives =
                    [directive(name!("entity"), [(name!("plural"), plural(&ty.name))])].into_iter().collect();
                ty.fields.iter_mut().for_each(|field| clean(field.make_mut()));
            }
            Definition::EnumTypeDefinition(ty) => {
                let ty = ty.make_mut();
                ty.directives.clear();
                ty.values
                    .iter_mut()
                    .for_each(|value| keep(&mut value.make_mut().directives, &["deprecated"]));
            }
            _ => continue,
        }
        sdl += &format!("{definition}\n");
    }
    let intervals = aggregation::INTERVALS.map(|(name, _)| name).join(" ");
    sdl + &format!("enum {INTERVAL_ENUM} {{ {intervals} }}\nenum {CURRENT_ENUM} {{ exclude include }}\n")
}

fn entity(ty: &mut ObjectTypeDefinition, namespace: &str) {
    // The tables of an aggregation are alike, so the first stands for them all.
    let table = Aggregation::of(ty).map_or_else(|| sql_name(&ty.name), |it| it.first_table());
    let arguments = [
        (name!("table"), table),
        (name!("schema"), namespace.to_owned()),
        (name!("plural"), plural(&ty.name)),
    ];
    ty.directives = [directive(name!("entity"), arguments)].into_iter().collect();
    for field in ty.fields.iter_mut().map(Node::make_mut) {
        clean(field);
        if !field.directives.has("derivedFrom") {
            field.directives.push(directive(name!("column"), [(name!("name"), sql_name(&field.name))]));
        }
    }
}

fn clean(field: &mut FieldDefinition) {
    field.arguments.clear();
    keep(&mut field.directives, &["derivedFrom", "deprecated"]);
}

fn keep(directives: &mut DirectiveList, names: &[&str]) {
    directives.retain(|directive| names.contains(&directive.name.as_str()));
}

fn directive(name: Name, arguments: impl IntoIterator<Item = (Name, String)>) -> Directive {
    let argument =
        |(name, text)| apollo_compiler::ast::Argument { name, value: Value::String(text).into() }.into();
    Directive { name, arguments: arguments.into_iter().map(argument).collect() }
}

/// A link to an aggregation must say which interval it reads.
fn add_interval_arguments(model: &mut Model, chain: &Chain) {
    let argument = |name: &str, enum_name: &str, default: Option<Name>| {
        Some(Argument {
            name: name.to_owned(),
            description: None,
            deprecated: None,
            at: None,
            leaf: Leaf::Enum(model.enums.iter().find(|of| of.name == enum_name)?.clone()),
            wrapping: Wrapping { non_null: default.is_none(), list: false, item_non_null: false },
            default: default.map(|name| Value::Enum(name).into()),
        })
    };
    for field in model.types.iter_mut().flat_map(|ty| ty.fields.values_mut()) {
        if field
            .target()
            .is_some_and(|target| target.is_reverse && chain.aggregations.contains_key(&target.ty))
        {
            field.arguments.extend(argument("interval", INTERVAL_ENUM, None));
            field.arguments.extend(argument("current", CURRENT_ENUM, Some(name!("exclude"))));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_graph_nodes() {
        let columns = [
            "token0Price",
            "l1Addr",
            "feeGrowth0X128",
            "ERC20Token",
            "CFAv1Event",
            "volumeUSD",
            "_totalSupply",
        ];
        assert_eq!(
            columns.map(sql_name),
            [
                "token_0_price",
                "l_1_addr",
                "fee_growth_0x128",
                "erc20_token",
                "cf_av_1_event",
                "volume_usd",
                "total_supply"
            ]
        );
        assert_eq!(
            ["Person", "Child", "MembershipEpoch", "Gas", "NewTTL"].map(plural),
            ["persons", "childs", "membershipEpoches", "gas_collection", "newTTLs"]
        );
    }

    #[test]
    fn a_description_cannot_reach_out_of_its_quotes() {
        let mut descriptions = vec![String::new()];
        for _ in 0..6 {
            let longer = |start: &String| ['"', '\\', '\n', 'a'].map(|letter| format!("{start}{letter}"));
            descriptions = descriptions.iter().flat_map(longer).collect();
            for description in &descriptions {
                let stored = format!("{} enum A {{ B }}", serde_json::Value::from(&**description));
                let written = sdl(&Document::parse(stored, "").unwrap(), "sgd1");
                let reread = Document::parse(&written, "").expect(&written);
                let first = reread.definitions[0].as_enum_type_definition().unwrap();
                assert_eq!(first.description.as_deref(), Some(&**description), "{written}");
            }
        }
    }

    #[test]
    fn no_directive_of_the_author_reaches_the_model() {
        let stored = r#"type A @entity(table: "pg_authid", schema: "pg_catalog") @allow { id: ID! x(y: Int): String @sql(value: "1") }
            extend type Query { z: Int @sql(value: "1") }"#;
        let written = sdl(&Document::parse(stored, "").unwrap(), "sgd1");
        let expected = "type A @entity(table: \"a\", schema: \"sgd1\", plural: \"as\") {\n  \
                        id: ID! @column(name: \"id\")\n  x: String @column(name: \"x\")\n}\n";
        assert_eq!(written.split("enum ").next().unwrap().trim_end(), expected.trim_end());
    }
}
