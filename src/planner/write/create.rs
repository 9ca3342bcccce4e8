//! Creates and upserts: one insert for the rows, and then whatever is [nested](super::nested) in them.

use std::sync::Arc;

use hashbrown::HashSet;
use indexmap::IndexMap;

use super::Arguments;
use super::checks::{Given, Upserted, may_not_create};
use super::presets::Creators;
use super::prune::Deferred;
use crate::api::Mutation;
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::{Column, Wire};
use crate::model::{Field, Stored, Type};
use crate::plan::{Batch, Change, Count, Filter, Input, Insert, Pruning, Source, WindowId, Write};
use crate::planner::Planner;
use crate::planner::rows::Scope;
use crate::planner::source::Action;
use crate::planner::strategy::Visit;
use crate::text::excerpt;
use crate::value::wire::ArrayWriter;
use crate::value::{Datum, Value};

/// Each is a few more parts of the statement.
const MOST_BATCHES: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Create,
    Upsert,
    /// The children that a given list leaves out are deleted.
    UpsertAndPrune,
}

/// The rows of one insert.
pub struct NewRows<'r, 'p> {
    pub entity: &'p Type,
    pub rows: &'r [&'r Value],
    pub mode: Mode,
    /// The fields by which an upsert finds existing rows.
    pub key: &'p [String],
    pub inherited: Inherited<'p>,
    /// Present if later steps go by the positions of the rows in their window.
    pub returning: Option<WindowId>,
    pub is_nested: bool,
}

/// What new rows get from the row that they are nested in.
#[derive(Default)]
pub struct Inherited<'p> {
    pub inputs: Vec<Input>,
    /// The fields that the nesting writes for them.
    pub fields: Vec<&'p Field>,
    pub pruning: Option<Pruning>,
    pub leaving: Option<Pruning>,
}

impl<'p> Planner<'p> {
    pub(super) fn create(
        &mut self,
        scope: Scope<'p>,
        mutation: Mutation,
        arguments: &Arguments,
    ) -> Result<WindowId> {
        let window = self.inserted(scope.ty, scope.label)?;
        let rows: Vec<_> = arguments.get("input").items().iter().collect();
        let mode = match mutation {
            Mutation::Upsert if arguments.is_true("prune") => Mode::UpsertAndPrune,
            Mutation::Upsert => Mode::Upsert,
            _ => Mode::Create,
        };
        if mode == Mode::UpsertAndPrune {
            self.deferred = Deferred::new(self.model, scope.ty, &rows);
        }
        self.insert(NewRows {
            entity: scope.ty,
            rows: &rows,
            mode,
            key: named_key(scope.ty, arguments.get("by"))?,
            inherited: Inherited::default(),
            returning: Some(window),
            is_nested: false,
        })?;
        self.prune_deferred()?;
        Ok(window)
    }

    pub(super) fn inserted(&mut self, ty: &'p Type, label: &'p str) -> Result<WindowId> {
        let window = self.rows(Scope::root(ty, label, Action::Read), &Arg::Absent, Visit::All)?;
        Ok(self.written(window))
    }

    pub(super) fn insert(&mut self, mut new: NewRows<'_, 'p>) -> Result<()> {
        let NewRows { entity, rows, mode, .. } = new;
        self.weight.add(16 * rows.len())?;
        if rows.iter().any(|row| row.is_null()) {
            return Err(Error::input("a new row cannot be null"));
        }
        let names: HashSet<&str> =
            rows.iter().flat_map(|row| row.entries()).map(|(name, _)| name.as_str()).collect();
        let given: Vec<&Field> =
            entity.fields.values().filter(|field| names.contains(&*field.name)).collect();
        let nested: Vec<&Field> = given.iter().copied().filter(|field| field.writable().is_none()).collect();
        let creators = self.creators(entity);
        let inputs = self.inputs(&new, &given, creators.as_ref())?;

        // A row that does not give its key is a new one.
        let is_input = |name: &String| inputs.iter().any(|input| input.column.name == *name);
        let key =
            Some(entity.columns_of(new.key)).filter(|key| mode != Mode::Create && key.iter().all(is_input));
        if key.is_some() {
            refuse_repeated_keys(&new, creators.as_ref())?;
        }
        let needs_every_row = !nested.is_empty() || creators.is_some() || new.is_nested;
        if new.returning.is_none() && (!nested.is_empty() || creators.is_some()) {
            new.returning = Some(self.inserted(entity, &entity.name)?);
        }
        let may_change = match creators.as_ref().zip(new.returning) {
            Some((creators, window)) => {
                self.hold_to_rules(&new, creators, window, &given, &inputs, key.as_deref())?
            }
            None => Filter::TRUE,
        };

        let renewed = if key.is_some() { self.renewed(entity) } else { Vec::new() };
        let size = (rows.len() as u64).to_be_bytes().to_vec();
        let action =
            if key.is_some() { Action::Upsert(self.deleted_for(entity, new.key)) } else { Action::Create };
        let relation = self.rows_of(entity, action)?;
        // A trigger can send a row to another table. As in SQL, it is then stored but not returned.
        let writes = relation.table.writes;
        let may_lose_rows = writes.insert.may_skip_rows
            || key.is_some() && writes.have_rules() && writes.update.may_skip_rows;
        let insert = Insert {
            count: self.param(Wire::Int8, false, None, Source::Ready(Some(size))),
            batches: self.batches(&new, &inputs, key.is_some(), &renewed)?,
            soft: self.soft(entity).filter(|soft| !soft.column.generated),
            pruning: new.inherited.pruning,
            leaving: new.inherited.leaving,
            inputs,
            key,
            may_change,
            renewed,
        };
        let count = if may_lose_rows && !needs_every_row { Count::Any } else { Count::OfInput(rows.len()) };
        self.write(Write {
            relation,
            change: Change::Insert(Box::new(insert)),
            returning: new.returning,
            count,
        });
        let Some(window) = new.returning else { return Ok(()) };
        nested.iter().try_for_each(|field| self.nested(window, field, rows, mode))
    }

    /// One for each column that the parent, some row or a rule gives. The parent's come first.
    fn inputs(
        &mut self,
        new: &NewRows<'_, 'p>,
        given: &[&'p Field],
        creators: Option<&Creators<'p>>,
    ) -> Result<Vec<Input>> {
        let mut columns = IndexMap::<&str, Vec<(&Field, &Stored)>>::new();
        for (field, stored) in given.iter().filter_map(|&field| Some((field, field.writable()?))) {
            columns.entry(&stored.column).or_default().push((field, stored));
        }
        let mut inputs = new.inherited.inputs.clone();
        for preset in creators.into_iter().flat_map(Creators::presets) {
            if !new.inherits(&preset.stored.column) {
                columns.entry(&preset.stored.column).or_default();
            }
        }
        for (name, fields) in columns {
            let preset = creators.and_then(|creators| creators.preset(name));
            let input =
                self.input(&self.layout.table(new.entity).columns[name], &fields, preset, new.rows)?;
            match inputs.iter_mut().find(|inherited| inherited.column.name == name) {
                Some(list) if list.appended.is_some() => *list = Input { appended: list.appended, ..input },
                Some(_) => {
                    return Err(Error::input(format!(
                        "`{}` is set by the parent: leave it out",
                        fields[0].0.name
                    )));
                }
                None => inputs.push(input),
            }
        }
        Ok(inputs)
    }

    /// A row that leaves a column out mostly gets a copy of its default, or keeps its value by reading it.
    /// Where that would not do, or takes a privilege, the rows are parted by which such columns they give.
    fn batches(
        &self,
        new: &NewRows,
        inputs: &[Input],
        is_upsert: bool,
        renewed: &[Arc<Column>],
    ) -> Result<Vec<Batch>> {
        let parts_rows = |Input { column, given, appended, .. }: &Input| {
            let must_go_unnamed =
                !column.can_copy_default || is_upsert && column.is_write_only || renewed.contains(column);
            given.is_some() && appended.is_none() && must_go_unnamed
        };
        let parting =
            inputs.iter().enumerate().filter(|(_, input)| parts_rows(input)).map(|(position, input)| {
                let fields =
                    new.entity.stored_fields().filter(|(_, stored)| stored.column == input.column.name);
                (position, fields.map(|(field, _)| &*field.name).collect::<Vec<_>>())
            });
        let parting: Vec<_> = parting.collect();
        let mut batches = IndexMap::<Vec<(usize, bool)>, Vec<usize>>::new();
        for (position, row) in new.rows.iter().enumerate() {
            let gives = parting
                .iter()
                .map(|(input, names)| (*input, names.iter().any(|name| row.get(name).is_some())));
            batches.entry(gives.collect()).or_default().push(position);
            if batches.len() > MOST_BATCHES {
                return Err(Error::input(format!(
                    "the rows of `{}` leave out more than {MOST_BATCHES} different sets of fields: give the same fields in each",
                    new.entity.name
                )));
            }
        }
        if batches.is_empty() {
            batches.insert(Vec::new(), Vec::new());
        }
        self.weight.add(batches.len() * inputs.len() * 256)?;
        Ok(batches.into_iter().map(|(gives, rows)| Batch { gives, rows: rows.into() }).collect())
    }

    /// Plans the checks of an insert, and returns what an existing row must meet in its statement.
    fn hold_to_rules(
        &mut self,
        new: &NewRows<'_, 'p>,
        creators: &Creators<'p>,
        window: WindowId,
        given: &[&'p Field],
        inputs: &[Input],
        key: Option<&[String]>,
    ) -> Result<Filter> {
        let entity = new.entity;
        if creators.is_empty() && key.is_none() && !new.rows.is_empty() {
            return Err(may_not_create(entity));
        }
        let inherited =
            new.inherited.fields.iter().map(|&field| Given { field, flags: None, is_inherited: true });
        let mut ruled: Vec<_> = inherited.collect();
        for given in given.iter().filter_map(|field| self.given(field, new)) {
            // A link that derives from another of the same row writes that one too.
            let links = given.goes_by(entity).filter(|field| field.stored().is_none());
            ruled.extend(links.map(|field| Given { field, ..given }));
            ruled.push(given);
        }
        let of_parent = &inputs[..new.inherited.inputs.len()];
        let of_rows = given.iter().filter_map(|field| Some(field.writable()?.column.as_str()));
        let changed: Vec<&str> =
            of_parent.iter().map(|input| input.column.name.as_str()).chain(of_rows).collect();
        let Some(key) = key else {
            self.check_after_insert(window, creators, &changed, None, &ruled)?;
            return Ok(Filter::TRUE);
        };
        let is_key = |column: &str| key.iter().any(|own| own == column);
        // An existing row may well have its parent's values already, and is then not changed in those.
        let from_parent =
            of_parent.iter().filter(|input| input.appended.is_none() && !is_key(&input.column.name));
        let from_parent: Vec<Input> = from_parent.cloned().collect();
        let is_updated =
            |column: &&str| !is_key(column) && from_parent.iter().all(|input| input.column.name != *column);
        let updated: Vec<&str> = changed.iter().copied().filter(is_updated).collect();
        let keys = inputs.iter().filter(|input| is_key(&input.column.name)).cloned().collect();
        let upserted = Upserted { entity, key: new.key, keys };
        let may_change = self.check_before_upsert(&upserted, &updated, &from_parent, &ruled)?;
        self.check_after_insert(window, creators, &changed, Some(&updated), &ruled)?;
        Ok(may_change)
    }

    /// Which of the rows give `field`, if a rule may have a say in that. A new row's empty list gives nothing.
    fn given(&mut self, field: &'p Field, new: &NewRows) -> Option<Given<'p>> {
        if field.rules.is_empty() && field.writable().is_some() {
            return None;
        }
        let is_nothing = |value: &Value| {
            field.writable().is_none()
                && new.mode == Mode::Create
                && (value.is_null() || value.items().is_empty())
        };
        let gives = |row: &&Value| row.get(&field.name).is_some_and(|value| !is_nothing(value));
        if new.rows.iter().all(gives) {
            return Some(Given { field, flags: None, is_inherited: false });
        }
        let mut flags = ArrayWriter::new(Wire::Bool);
        new.rows.iter().for_each(|row| flags.push(Some(&[u8::from(gives(row))])));
        Some(Given { field, flags: Some(self.array(Wire::Bool, flags)), is_inherited: false })
    }
}

impl NewRows<'_, '_> {
    fn inherits(&self, column: &str) -> bool {
        self.inherited.inputs.iter().any(|input| input.column.name == column)
    }
}

/// The fields of the key that an upsert's `by` names, in any order.
fn named_key<'t>(entity: &'t Type, by: &Value) -> Result<&'t [String]> {
    if by.is_null() {
        return Ok(&entity.key);
    }
    let names = by
        .items()
        .iter()
        .filter_map(|item| if let Value::Enum(name) = item { Some(name.as_str()) } else { None });
    let names: HashSet<&str> = names.collect();
    let is_named =
        |key: &&[String]| key.len() == names.len() && key.iter().all(|field| names.contains(&**field));
    entity.all_keys().find(is_named).ok_or_else(|| {
        Error::input(format!(
            "`by` must name all the fields of one key of `{}`: its own, or a `@unique`",
            entity.name
        ))
    })
}

/// One statement cannot change a row twice, and it is not for Terrace to choose between the two.
fn refuse_repeated_keys(new: &NewRows, creators: Option<&Creators>) -> Result<()> {
    let preset = |column: &str| Some(&creators.filter(|_| !new.inherits(column))?.preset(column)?.value);
    let mut seen = HashSet::new();
    for row in new.rows {
        // As its scalar reads it: the `ID` 1 is also "1".
        let part = |name: &String| {
            let stored = new.entity.fields[name].stored()?;
            let value = row.get(name).or_else(|| preset(&stored.column))?;
            Some(Datum::parse(&stored.leaf, value).ok()?.text().into_owned())
        };
        let key: Option<Vec<String>> = new.key.iter().map(part).collect();
        if let Some(key) = key.and_then(|key| seen.replace(key)).map(|parts| parts.join(", ")) {
            return Err(Error::input(format!("the key {} stands twice in one upsert", excerpt(&key, 60))));
        }
    }
    Ok(())
}
