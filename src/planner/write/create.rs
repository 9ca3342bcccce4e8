//! Creates and upserts: one insert for the rows, and one for each link that brings rows of its own.

use std::sync::Arc;

use hashbrown::HashSet;
use indexmap::IndexMap;

use super::checks::{Given, may_not_create};
use super::presets::{Creators, Preset};
use super::{encode, input_wire, shared_column};
use crate::api::Nested;
use crate::document::Arg;
use crate::error::{Error, Result};
use crate::model::layout::{Column, Wire};
use crate::model::{Field, Link, Pair, Stored, TableName, Type};
use crate::plan::{Change, Filter, Input, Insert, Replacing, Source, WindowId};
use crate::planner::rows::Scope;
use crate::planner::source::Action;
use crate::planner::strategy::Visit;
use crate::planner::{Planner, unknown};
use crate::text::excerpt;
use crate::value::wire::ArrayWriter;
use crate::value::{Datum, Value};

/// The items of one nested list in all rows, each with the position of the row that holds it.
struct Items<'v> {
    owners: Vec<usize>,
    values: Vec<&'v Value>,
}

/// What new rows get from the row that they are nested in.
#[derive(Default)]
struct Inherited<'p> {
    inputs: Vec<Input>,
    /// The fields that the nesting writes for them.
    fields: Vec<&'p Field>,
}

impl<'p> Planner<'p> {
    pub(super) fn create(&mut self, scope: Scope<'p>, rows: &[Value]) -> Result<WindowId> {
        let window = self.inserted(scope.ty, scope.label)?;
        self.insert(
            scope.ty,
            &rows.iter().collect::<Vec<_>>(),
            Inherited::default(),
            Some(window),
            scope.action == Action::Upsert,
        )?;
        self.check_written();
        self.plan.windows[window].next_step = self.plan.steps.len();
        Ok(window)
    }

    pub(super) fn inserted(&mut self, ty: &'p Type, label: &'p str) -> Result<WindowId> {
        let window =
            self.rows(Scope { ty, parents: None, label, action: Action::Read }, &Arg::Absent, Visit::All)?;
        Ok(self.written(window))
    }

    fn insert(
        &mut self,
        entity: &'p Type,
        rows: &[&Value],
        inherited: Inherited<'p>,
        returning: Option<WindowId>,
        upsert: bool,
    ) -> Result<()> {
        self.weight.add(16 * rows.len())?;
        if rows.iter().any(|row| row.is_null()) {
            return Err(Error::input("a new row cannot be null"));
        }
        let names: HashSet<&str> =
            rows.iter().flat_map(|row| row.entries()).map(|(name, _)| name.as_str()).collect();
        let table = self.layout.table(entity);
        let given = || entity.fields.values().filter(|field| names.contains(&*field.name));
        let mut columns = IndexMap::<&str, Vec<(&Field, &Stored)>>::new();
        for (field, stored) in given().filter_map(|field| Some((field, field.writable()?))) {
            columns.entry(&stored.column).or_default().push((field, stored));
        }
        let mut inputs = inherited.inputs;
        let own_columns: Vec<String> = inputs.iter().map(|input| input.column.name.clone()).collect();
        let changed: Vec<&str> =
            own_columns.iter().map(String::as_str).chain(columns.keys().copied()).collect();
        let creators = self.creators(entity);
        for preset in creators.iter().flat_map(Creators::presets) {
            if !changed.contains(&preset.stored.column.as_str()) {
                columns.insert(&preset.stored.column, Vec::new());
            }
        }
        for (name, fields) in columns {
            let preset = creators.as_ref().and_then(|creators| creators.preset(name));
            let input = self.input(&table.columns[name], &fields, preset, rows)?;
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

        // A row that does not give its key is a new one.
        let key = Some(entity.key_columns())
            .filter(|key| upsert && key.iter().all(|name| inputs.iter().any(|it| it.column.name == *name)));
        if key.is_some() {
            let preset = |column: &str| {
                let is_inherited = own_columns.iter().any(|own| own == column);
                Some(&creators.as_ref().filter(|_| !is_inherited)?.preset(column)?.value)
            };
            refuse_repeated_keys(entity, rows, preset)?;
        }
        let nested: Vec<&Field> = given().filter(|field| field.writable().is_none()).collect();
        let mut ruled = Vec::new();
        let mut may_change = Filter::TRUE;
        let is_key = |column: &str| key.as_ref().is_some_and(|key| key.iter().any(|it| it == column));
        // An existing row may well have its parent's values already, and is then not changed in those.
        let is_from_parent = |input: &&Input| input.appended.is_none() && !is_key(&input.column.name);
        let from_parent: Vec<Input> =
            inputs[..own_columns.len()].iter().filter(is_from_parent).cloned().collect();
        let is_updated =
            |column: &&str| !is_key(column) && from_parent.iter().all(|input| input.column.name != *column);
        let updated: Vec<&str> = changed.iter().copied().filter(is_updated).collect();
        if let Some(creators) = &creators {
            if creators.is_empty() && key.is_none() && !rows.is_empty() {
                return Err(may_not_create(entity));
            }
            ruled.extend(inherited.fields.into_iter().map(|field| Given {
                field,
                flags: None,
                is_inherited: true,
            }));
            for given in given().filter_map(|field| self.given(field, rows, upsert)) {
                // A link that derives from another of the same row writes that one too.
                let links = given.goes_by(entity).filter(|field| field.stored().is_none());
                ruled.extend(links.map(|field| Given { field, ..given }));
                ruled.push(given);
            }
            if key.is_some() {
                let keys = inputs.iter().filter(|input| is_key(&input.column.name)).cloned().collect();
                may_change = self.check_before_upsert(entity, keys, &updated, &from_parent, &ruled)?;
            }
        }
        let returning = match returning {
            None if !nested.is_empty() || creators.is_some() => Some(self.inserted(entity, &entity.name)?),
            known => known,
        };
        if let Some((creators, window)) = creators.as_ref().zip(returning) {
            self.check_after_insert(window, creators, &changed, key.is_some().then_some(&updated), &ruled)?;
        }
        let count = (rows.len() as u64).to_be_bytes().to_vec();
        let count = self.param(Wire::Int8, false, None, Source::Ready(Some(count)));
        let soft = self.soft(entity).filter(|soft| !soft.column.generated);
        let relation = self.rows_of(entity, if key.is_some() { Action::Upsert } else { Action::Create })?;
        self.write(
            relation,
            Change::Insert(Insert { rows: rows.len(), count, inputs, key, may_change, soft }),
            returning,
        );
        let Some(window) = returning else { return Ok(()) };
        nested.iter().try_for_each(|field| self.nested(window, field, rows, upsert))
    }

    /// Which of `rows` give `field`, if a rule may have a say in that. A new row's empty list gives nothing.
    fn given(&mut self, field: &'p Field, rows: &[&Value], upsert: bool) -> Option<Given<'p>> {
        if field.rules.is_empty() && field.writable().is_some() {
            return None;
        }
        let is_nothing = |value: &Value| {
            field.writable().is_none() && !upsert && (value.is_null() || value.items().is_empty())
        };
        let gives = |row: &&Value| row.get(&field.name).is_some_and(|value| !is_nothing(value));
        if rows.iter().all(gives) {
            return Some(Given { field, flags: None, is_inherited: false });
        }
        let mut flags = ArrayWriter::new(Wire::Bool);
        rows.iter().for_each(|row| flags.push(Some(&[u8::from(gives(row))])));
        Some(Given { field, flags: Some(self.array(Wire::Bool, flags)), is_inherited: false })
    }

    /// The values that `rows` give to a column, under any of the fields that share it.
    fn input(
        &mut self,
        column: &Arc<Column>,
        fields: &[(&Field, &Stored)],
        preset: Option<&Preset>,
        rows: &[&Value],
    ) -> Result<Input> {
        let preset = preset.map(|preset| (preset.field, preset.stored, &preset.value));
        let mut writers = fields.iter().copied().chain(preset.map(|(field, stored, _)| (field, stored)));
        let wire = writers.next().map_or(Wire::Text, |(field, stored)| input_wire(field, stored, column));
        if let Some((field, _)) = writers.find(|(field, stored)| input_wire(field, stored, column) != wire) {
            return Err(shared_column(field));
        }
        let mut values = ArrayWriter::new(wire);
        let mut flags = ArrayWriter::new(Wire::Bool);
        let mut is_mixed = false;
        let mut bytes = Vec::new();
        for row in rows {
            let mut found =
                fields.iter().filter_map(|&(field, stored)| Some((field, stored, row.get(&field.name)?)));
            let first = found.next();
            let second = found.next();
            if let Some((field, ..)) = second {
                return Err(shared_column(field));
            }
            bytes.clear();
            let has_value = first
                .or(preset)
                .map(|(field, stored, value)| encode(field, stored, column, value, &mut bytes))
                .transpose()?;
            values.push((has_value == Some(true)).then_some(&bytes));
            flags.push(Some(&[u8::from(first.is_some())]));
            is_mixed |= first.is_none();
            self.weight.add(bytes.len() + 9)?;
        }
        let given = is_mixed.then(|| self.array(Wire::Bool, flags));
        Ok(Input { given, is_preset: preset.is_some(), ..Input::new(column, self.array(wire, values)) })
    }

    /// Writes what the rows of `window` give for the list link `field`.
    fn nested(&mut self, window: WindowId, field: &'p Field, rows: &[&Value], upsert: bool) -> Result<()> {
        let lists =
            || rows.iter().enumerate().filter_map(|(owner, row)| Some((owner, row.get(&field.name)?)));
        let items = lists()
            .filter(|(_, list)| !list.is_null())
            .flat_map(|(owner, list)| list.items().iter().map(move |item| (owner, item)));
        let (owners, values) = items.unzip();
        let items = Items { owners, values };
        match Nested::of(self.model, field).ok_or_else(|| unknown(&field.name))? {
            Nested::Children(route, pairs) => {
                let child = &self.model[route.child];
                let mut inputs = self.inherit(window, pairs, child.table.as_ref(), &items.owners);
                if matches!(route.link, Link::ChildHoldsList(_)) {
                    inputs.iter_mut().for_each(|list| list.appended = list.values.take());
                }
                let fields = route.child_fields.iter().map(|name| &child.fields[name]).collect();
                self.insert(child, &items.values, Inherited { inputs, fields }, None, upsert)
            }
            Nested::ChildrenThrough(route, through) => {
                let entity = &self.model[route.child];
                let join_table = &self.layout.tables[&through.table];
                let children = self.inserted(entity, &field.name)?;
                let fields = route.child_fields.iter().map(|name| &entity.fields[name]).collect();
                self.insert(
                    entity,
                    &items.values,
                    Inherited { inputs: Vec::new(), fields },
                    Some(children),
                    upsert,
                )?;
                if self.grants.is_some() {
                    // The link is the children's, and leads to the rows that they are nested in.
                    let owner = &self.model[self.plan.windows[window].ty];
                    let keys = self.inherit(window, &through.to_table, Some(&through.table), &items.owners);
                    self.check_linked(field, &[owner], &keys)?;
                }
                let all = || Some((0..items.values.len()).collect());
                let child = through
                    .from_table
                    .iter()
                    .map(|it| self.gather(children, &it.child, &join_table.columns[&it.parent], all()));
                let child = child.collect();
                self.pairs(window, through, &items.owners, child, None, upsert)
            }
            Nested::Keys(route, through) => {
                let child = self
                    .keys(&self.model[route.child], through, &items.values)
                    .map_err(|error| error.about(&field.name))?;
                let targets: Vec<_> = field.routes().iter().map(|route| &self.model[route.child]).collect();
                self.check_linked(field, &targets, &child)?;
                let removable = self.shown_pairs_of(through, Action::Delete)?;
                let hops = self.hops(&self.model[self.plan.windows[window].ty], &field.name)?;
                let replacing = upsert.then(|| {
                    let owners: Vec<_> = lists().map(|(owner, _)| owner).collect();
                    let parents = self.inherit(window, &through.to_table, Some(&through.table), &owners);
                    Replacing { parents, removable, hops: hops.into_iter().map(|(_, hop)| hop).collect() }
                });
                self.pairs(window, through, &items.owners, child, replacing, upsert)
            }
        }
    }

    /// The columns of `table` that take their values from the rows `owners` of `window`.
    pub(super) fn inherit<'l>(
        &mut self,
        window: WindowId,
        pairs: impl IntoIterator<Item = &'l Pair>,
        table: Option<&TableName>,
        owners: &[usize],
    ) -> Vec<Input> {
        let Some(table) = table.map(|name| &self.layout.tables[name]) else { return Vec::new() };
        pairs
            .into_iter()
            .map(|pair| self.gather(window, &pair.parent, &table.columns[&pair.child], Some(owners.to_vec())))
            .collect()
    }
}

/// One statement cannot change a row twice, and it is not for Terrace to choose between the two.
fn refuse_repeated_keys<'v>(
    entity: &Type,
    rows: &[&Value],
    preset: impl Fn(&str) -> Option<&'v Value>,
) -> Result<()> {
    let mut seen = HashSet::new();
    for row in rows {
        // As its scalar reads it: the `ID` 1 is also "1".
        let part = |(field, stored): (&Field, &Stored)| {
            let value = row.get(&field.name).or_else(|| preset(&stored.column))?;
            Some(Datum::parse(&stored.leaf, value).ok()?.text().into_owned())
        };
        let key: Option<Vec<String>> = entity.key_fields().map(part).collect();
        if let Some(key) = key.and_then(|key| seen.replace(key)).map(|parts| parts.join(", ")) {
            return Err(Error::input(format!("the key {} stands twice in one upsert", excerpt(&key, 60))));
        }
    }
    Ok(())
}
