//! Foreign keys become links in both directions, and join tables become `@through`.

use super::naming::{field_name, pascal, string, strings};
use super::{Entity, Line, leaf_of};
use crate::model::layout::{ForeignKey, Table};
use crate::model::names::{plural, snake_case};

/// A foreign key whose target is among the entities.
pub struct Reference<'t> {
    pub key: &'t ForeignKey,
    pub target: usize,
    /// Its one column holds the target's whole key, so the link can stand in the column's place.
    pub is_stored: bool,
}

impl<'t> Reference<'t> {
    /// An error says why the foreign key cannot be a link.
    pub fn new(table: &Table, key: &'t ForeignKey, entities: &[Entity]) -> Result<Self, &'static str> {
        let is_target = |entity: &Entity| {
            (&entity.table.schema, &entity.table.name) == (&key.target_schema, &key.target_table)
        };
        let target =
            entities.iter().position(is_target).ok_or("its target is not among the tables that were read")?;
        let theirs = |name: &String| &entities[target].table.columns[name];
        let pairs = || {
            key.columns
                .iter()
                .zip(&key.target_columns)
                .map(|(ours, name)| (&table.columns[ours].ty, theirs(name)))
        };
        if pairs().any(|(ours, theirs)| ours.array || !ours.compares_with(&theirs.ty)) {
            return Err("its columns cannot be compared with its target's");
        }
        let can_read = pairs().all(|(ours, theirs)| {
            leaf_of(theirs).is_none_or(|scalar| ours.read_as(&scalar, false).is_some())
        });
        Ok(Self {
            key,
            target,
            is_stored: can_read && key.columns.len() == 1 && key.target_columns == entities[target].key,
        })
    }

    /// A table can have one foreign key under two names.
    pub fn is_same(&self, other: &Self) -> bool {
        let ours = self.key;
        let theirs = other.key;
        self.target == other.target
            && ours.columns == theirs.columns
            && ours.target_columns == theirs.target_columns
    }

    /// `artist` for `artist_id`, `country` for `country_code`, and else the column or the target.
    pub fn name(&self, entities: &[Entity]) -> String {
        let ([column], [target_column]) = (&self.key.columns[..], &self.key.target_columns[..]) else {
            return field_name(&entities[self.target].name);
        };
        let column = snake_case(&field_name(column));
        let suffix = format!("_{}", snake_case(&field_name(target_column)));
        match column.strip_suffix("_id").or(column.strip_suffix(&suffix)) {
            _ if column == "id" => field_name(&entities[self.target].name),
            stem => field_name(stem.unwrap_or(&column)),
        }
    }

    /// The columns that hold the target's key, in that key's order.
    fn key_holders(&self, entities: &[Entity]) -> Option<Vec<&'t String>> {
        let key = &entities[self.target].key;
        let holder =
            |name| Some(&self.key.columns[self.key.target_columns.iter().position(|target| target == name)?]);
        (key.len() == self.key.columns.len()).then(|| key.iter().map(holder).collect())?
    }
}

/// The two foreign keys that make up the primary key of a join table.
pub fn join_sides<'r, 't>(
    entity: &Entity,
    references: &'r [Reference<'t>],
    entities: &[Entity],
) -> Option<[&'r Reference<'t>; 2]> {
    let in_key = |it: &&Reference| {
        it.key.columns.iter().all(|column| entity.key.contains(column)) && it.key_holders(entities).is_some()
    };
    let sides: [&Reference; 2] = references.iter().filter(in_key).collect::<Vec<_>>().try_into().ok()?;
    let is_in_one_side = |column| sides.iter().filter(|side| side.key.columns.contains(column)).count() == 1;
    entity.key.iter().all(is_in_one_side).then_some(sides)
}

/// The link from `owner` along one of its foreign keys, and the one back.
pub fn add_links(entities: &mut [Entity], owner: usize, reference: &Reference, has_twin: bool) {
    let key = reference.key;
    let target = reference.target;
    let table = entities[owner].table;
    let wanted = reference.name(entities);
    let target_name = entities[target].name.clone();
    let owner_name = entities[owner].name.clone();
    let name = entities[owner].names.claim(&[wanted.clone(), format!("{wanted}{}", pascal(&target_name))]);
    let directive = match &key.columns[..] {
        [column] if reference.is_stored => super::column_directive(&name, column),
        columns => {
            let field = |entity: usize, column: &String| string(&entities[entity].fields[column]);
            let pairs = columns.iter().zip(&key.target_columns);
            let on: Vec<_> = pairs
                .map(|(ours, theirs)| {
                    format!("{{parent: {}, child: {}}}", field(owner, ours), field(target, theirs))
                })
                .collect();
            format!(" @join(on: [{}])", on.join(", "))
        }
    };
    let bang = if key.columns.iter().all(|column| table.columns[column].not_null) { "!" } else { "" };
    let place = table.columns.get_index_of(&key.columns[0]).unwrap_or_default();
    let comment = table.columns[place].comment.clone().filter(|_| reference.is_stored);
    entities[owner].lines.push(Line {
        place,
        comment,
        text: format!("{name}: {target_name}{bang}{directive}"),
    });

    let is_single = table.is_unique(&key.columns);
    let (plain, ty) = match is_single {
        true => (field_name(&owner_name), owner_name),
        false => (field_name(&plural(&owner_name)), format!("[{owner_name}!]!")),
    };
    let choices = [plain.clone(), format!("{plain}By{}", pascal(&name))];
    let back = entities[target].names.claim(&choices[usize::from(has_twin)..]);
    entities[target].lines.push(Line::last(format!("{back}: {ty} @derivedFrom(field: {})", string(&name))));
}

pub fn add_through(entities: &mut [Entity], between: usize, [first, second]: [&Reference; 2]) {
    for (near, far) in [(first, second), (second, first)] {
        let holders = |side: &Reference| strings(side.key_holders(entities).unwrap_or_default());
        let join_table = &entities[between];
        let schema = if join_table.is_on_path {
            String::new()
        } else {
            format!(", schema: {}", string(&join_table.table.schema))
        };
        let directive = format!(
            "@through(table: {}{schema}, parent: {}, child: {})",
            string(&join_table.table.name),
            holders(near),
            holders(far)
        );
        let wanted = plural(&far.name(entities));
        let choices = [wanted.clone(), format!("{wanted}By{}", pascal(&join_table.name))];
        let ty = entities[far.target].name.clone();
        let name = entities[near.target].names.claim(&choices);
        entities[near.target].lines.push(Line::last(format!("{name}: [{ty}!]! {directive}")));
    }
}
