//! Foreign keys become links in both directions, and join tables become `@through`.

use super::entity::{Entity, Field};
use super::link_names::{self, KeysToTarget};
use super::reference::Reference;
use super::sdl::{column_directive, string, strings};
use super::spelling::{field_name, pascal};

/// Adds the link from `owner` along one of its foreign keys, and returns its name.
pub fn add_forward<'t>(entities: &mut [Entity<'t>], owner: usize, reference: &Reference<'t>) -> String {
    let choices = link_names::forward_choices(&reference.name(entities), &entities[reference.target].noun);
    let name = entities[owner].field_names.claim(&choices);
    let table = entities[owner].table;
    let first_column = reference.key.columns[0].as_str();
    let column = reference.is_stored.then_some(first_column);
    let directive = match column {
        Some(column) => column_directive(&name, column),
        None => Some(join_directive(&entities[owner], reference, &entities[reference.target])),
    };
    let field = Field {
        name: name.clone(),
        ty: format!("{}{}", entities[reference.target].name, if reference.is_required { "!" } else { "" }),
        directives: directive.into_iter().collect(),
        description: column.and_then(|column| table.columns[column].comment.as_deref()),
        column,
        place: table.columns.get_index_of(first_column).unwrap_or_default(),
    };
    entities[owner].fields.push(field);
    name
}

fn join_directive(owner: &Entity, reference: &Reference, target: &Entity) -> String {
    let field = |entity: &Entity, column| string(entity.field_of(column).map_or(column, String::as_str));
    let pairs = reference.pairs().into_iter();
    let on: Vec<_> = pairs
        .map(|pair| format!("{{parent: {}, child: {}}}", field(owner, pair.ours), field(target, pair.theirs)))
        .collect();
    format!("@join(on: [{}])", on.join(", "))
}

/// Adds the way back along the link `forward` of `owner`.
pub fn add_back(entities: &mut [Entity], owner: usize, reference: &Reference, forward: &str) {
    let child = &entities[owner];
    let (plain, ty) = match child.table.is_unique(&reference.key.columns) {
        true => (child.noun.field(), child.name.clone()),
        false => (child.list.clone(), format!("[{}!]!", child.name)),
    };
    let qualified = link_names::qualified_back(&plain, forward);
    let choices = match reference.keys_to_target {
        KeysToTarget::One => vec![plain, qualified],
        KeysToTarget::Several => vec![qualified],
    };
    let directive = format!("@derivedFrom(field: {})", string(forward));
    add_derived(&mut entities[reference.target], &choices, ty, directive);
}

/// Links the two sides of the join table `between` to each other.
pub fn add_through(entities: &mut [Entity], between: usize, [first, second]: [&Reference; 2]) {
    for (near, far) in [(first, second), (second, first)] {
        let join_table = &entities[between];
        let target = &entities[far.target];
        let holders = |side: &Reference| strings(side.key_holders(entities).unwrap_or_default());
        let schema = match join_table.is_on_path {
            true => String::new(),
            false => format!(", schema: {}", string(&join_table.table.schema)),
        };
        let directive = format!(
            "@through(table: {}{schema}, parent: {}, child: {})",
            string(&join_table.table.name),
            holders(near),
            holders(far)
        );
        let far_name = far.name(entities);
        let wanted = match link_names::through(&far_name, &target.noun) {
            Some(name) => name,
            // Prisma calls the columns `A` and `B`, so only the table says what the link means.
            None if near.target == far.target && !target.noun.is(&far_name) => {
                link_names::qualified_back(&field_name(&join_table.table.name), &near.name(entities))
            }
            None => target.list.clone(),
        };
        let choices = [wanted.clone(), format!("{wanted}By{}", pascal(&join_table.noun.one))];
        let ty = format!("[{}!]!", target.name);
        add_derived(&mut entities[near.target], &choices, ty, directive);
    }
}

/// A link with no column comes after all that have one.
fn add_derived(entity: &mut Entity, choices: &[String], ty: String, directive: String) {
    let name = entity.field_names.claim(choices);
    let directives = vec![directive];
    entity.fields.push(Field { name, ty, directives, description: None, column: None, place: usize::MAX });
}
