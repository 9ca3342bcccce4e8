//! Holds writes to the caller's rules.
//!
//! What a row was is checked before its write, and the write's own statement tests it again. What a
//! row has become is checked when its mutation is done, so that a rule can speak of its new children.

use super::presets::Creators;
use crate::error::{Code, Error, Result};
use crate::model::layout::Wire;
use crate::model::{Field, Link, Permission, Through, Type};
use crate::plan::{Check, Filter, Input, Judged, Member, ParamId, Source, Step, Term, WindowId};
use crate::planner::Planner;
use crate::planner::source::{Action, Deleted};

/// A field that some new or upserted rows give.
#[derive(Clone, Copy)]
pub struct Given<'p> {
    pub field: &'p Field,
    /// Which rows do, unless all of them.
    pub flags: Option<ParamId>,
    /// It is written by nesting the rows in their parent.
    pub is_inherited: bool,
}

impl<'p> Given<'p> {
    /// For a link with nested rows, the other fields of `entity` that tie those to it.
    pub fn goes_by(self, entity: &'p Type) -> impl Iterator<Item = &'p Field> {
        let route = self.field.routes().first().filter(|_| !self.is_inherited);
        let names = route.into_iter().flat_map(|route| &route.parent_fields);
        names.filter(move |name| **name != self.field.name).map(|name| &entity.fields[name])
    }

    /// Linking by `@through` is an update of the row that has the link, even of a new one.
    fn links(&self) -> bool {
        let is_through = self.field.routes().iter().any(|route| matches!(route.link, Link::Through(_)));
        is_through && self.field.target().is_some_and(|target| !target.is_reverse)
    }

    fn only(&self) -> Vec<(ParamId, bool)> {
        self.flags.map(|flags| (flags, true)).into_iter().collect()
    }
}

pub fn may_not_create(entity: &Type) -> Error {
    Error::new(Code::Forbidden, no_rule("create", entity))
}

fn no_rule(verb: &str, entity: &Type) -> String {
    format!("no rule lets this caller {verb} such a row of `{}`", entity.name)
}

fn no_field_rule(entity: &Type, field: &Field) -> String {
    format!("no rule lets this caller write `{}.{}` in that row", entity.name, field.name)
}

/// The rows that an upsert can find.
pub struct Upserted<'p> {
    pub entity: &'p Type,
    /// The fields that it finds them by.
    pub key: &'p [String],
    pub keys: Vec<Input>,
}

/// Which rows a check is about.
struct Subject<'s> {
    entity: &'s Type,
    action: Action,
    keys: Vec<Input>,
    /// If there are any, only the rows in which one of these values would change its column.
    changing: Vec<Input>,
    filter: Filter,
    may_be_absent: bool,
}

impl<'s> Subject<'s> {
    /// The rows with `keys`, each of which must exist.
    fn new(entity: &'s Type, action: Action, keys: Vec<Input>) -> Self {
        Self { entity, action, keys, changing: Vec::new(), filter: Filter::TRUE, may_be_absent: false }
    }
}

impl<'p> Planner<'p> {
    /// What a row must meet for an update of `columns`: a rule that does not set one of them.
    fn updatable(&mut self, entity: &'p Type, columns: &[&str]) -> Result<Filter> {
        let Some(mut rules) = self.applying(&entity.rules, Permission::Update) else {
            return Ok(Filter::TRUE);
        };
        rules.retain(|rule| !columns.iter().any(|column| entity.is_set_by(rule, column)));
        self.any_rule(entity, &rules)
    }

    /// Checks the rows that an update is about to change, and returns what its statement must test.
    pub(super) fn check_before_update(
        &mut self,
        entity: &'p Type,
        member: &Member,
        fields: &[&'p Field],
    ) -> Result<Filter> {
        let subject = Subject {
            filter: member.filter.clone(),
            may_be_absent: true,
            ..Subject::new(entity, Action::Update, Vec::new())
        };
        let mut needs = Vec::new();
        let updatable = self.updatable(entity, &columns_of(fields))?;
        if updatable != self.permitted(entity, Permission::Update)? {
            needs.push((updatable, format!("{}: a rule sets one of the fields", no_rule("update", entity))));
        }
        for field in fields {
            needs.push((
                self.field_permitted(entity, field, Permission::Update)?,
                no_field_rule(entity, field),
            ));
        }
        let mut checks = Vec::new();
        for (must_meet, refusal) in &needs {
            checks.extend(self.check(&subject, Vec::new(), must_meet.clone(), refusal.clone())?);
        }
        self.check_now(checks);
        Ok(Filter::all(needs.into_iter().map(|(must_meet, _)| must_meet).collect()))
    }

    pub(super) fn check_after_update(
        &mut self,
        entity: &'p Type,
        written: WindowId,
        fields: &[&'p Field],
    ) -> Result<()> {
        let changed = columns_of(fields);
        let updatable = self.updatable(entity, &changed)?;
        self.check_later(written, &changed, Vec::new(), updatable, no_rule("make", entity))
    }

    /// Checks the rows that an upsert finds, and returns what its statement must test.
    /// `from_parent` has the values that nesting gives them. Those count as a change only where they are one.
    pub(super) fn check_before_upsert(
        &mut self,
        upserted: &Upserted<'p>,
        changed: &[&str],
        from_parent: &[Input],
        given: &[Given<'p>],
    ) -> Result<Filter> {
        let Upserted { entity, key, ref keys } = *upserted;
        let action = Action::Judge(self.deleted_for(entity, key));
        let subject = |changing| Subject {
            changing,
            may_be_absent: true,
            ..Subject::new(entity, action, keys.clone())
        };
        // A row that is found by a hidden field would show what that field holds.
        let mut may_change = vec![self.updatable(entity, changed)?, self.showing(entity, key)?];
        let reachable = Filter::all([&may_change[..], &[self.permitted(entity, Permission::Read)?]].concat());
        let mut checks = Vec::from_iter(self.check(
            &subject(Vec::new()),
            Vec::new(),
            reachable,
            no_rule("update", entity),
        )?);
        for input in from_parent {
            let movable = self.updatable(entity, &[changed, &[&input.column.name]].concat())?;
            if movable != may_change[0] {
                let moved = subject(vec![input.clone()]);
                checks.extend(self.check(&moved, Vec::new(), movable, no_rule("update", entity))?);
            }
        }
        for given in given.iter().filter(|given| !key.contains(&given.field.name)) {
            let permitted = self.field_permitted(entity, given.field, Permission::Update)?;
            let writes = |input: &&Input| {
                given.is_inherited
                    && given.field.stored().is_none_or(|stored| stored.column == input.column.name)
            };
            let changing: Vec<_> = from_parent.iter().filter(writes).cloned().collect();
            may_change.extend((given.flags.is_none() && changing.is_empty()).then(|| permitted.clone()));
            checks.extend(self.check(
                &subject(changing),
                given.only(),
                permitted,
                no_field_rule(entity, given.field),
            )?);
        }
        self.check_now(checks);
        Ok(Filter::all(may_change))
    }

    /// `changed` has the columns that the rows do not leave to a rule or a default. For an upsert,
    /// `updated` has those that it changes in an existing row.
    pub(super) fn check_after_insert(
        &mut self,
        written: WindowId,
        creators: &Creators<'p>,
        changed: &[&str],
        updated: Option<&[&str]>,
        given: &[Given<'p>],
    ) -> Result<()> {
        let entity = &self.model[self.plan.windows[written].ty];
        let mut only_new = Vec::new();
        if let Some(updated) = updated {
            let cell = self.plan.windows[written].carry(0, Term::IsNew);
            let is_new =
                self.param(Wire::Bool, true, None, Source::Gathered { window: written, cell, rows: None });
            only_new.push((is_new, true));
            let updatable = self.updatable(entity, updated)?;
            self.check_later(written, changed, vec![(is_new, false)], updatable, no_rule("make", entity))?;
        }
        let creatable = self.creatable(entity, creators, |column| changed.contains(&column))?;
        self.check_later(written, changed, only_new.clone(), creatable, no_rule("create", entity))?;
        for given in given {
            let permitted = match given.links() {
                true => Filter::all(vec![
                    self.permitted(entity, Permission::Update)?,
                    self.field_permitted(entity, given.field, Permission::Update)?,
                ]),
                false => self.field_permitted(entity, given.field, Permission::Create)?,
            };
            let only = [only_new.clone(), given.only()].concat();
            self.check_later(written, changed, only, permitted, no_field_rule(entity, given.field))?;
            // Nested rows get a copy of the fields that they join on, and would show it.
            for copied in given.goes_by(entity).filter(|field| field.stored().is_some()) {
                let readable = self.field_permitted(entity, copied, Permission::Read)?;
                self.check_later(
                    written,
                    changed,
                    given.only(),
                    readable,
                    no_field_rule(entity, given.field),
                )?;
            }
        }
        Ok(())
    }

    /// The caller must be able to read the rows that it links to, before the link could show them to it.
    pub(super) fn check_linked(&mut self, link: &Field, targets: &[&'p Type], keys: &[Input]) -> Result<()> {
        let mut judged = Vec::new();
        for &entity in targets {
            let relation = self.rows_of(entity, Action::Judge(Deleted::LeftOut))?;
            let must_meet = self.permitted(entity, Permission::Read)?;
            judged.push(Judged {
                relation,
                columns: entity.key_columns(),
                changing: Vec::new(),
                filter: Filter::TRUE,
                must_meet,
            });
        }
        if judged.iter().any(|judged| !judged.must_meet.is_true()) {
            let refusal =
                format!("`{}` names a row that does not exist, or that this caller may not read", link.name);
            self.check_now(vec![Check {
                keys: keys.to_vec(),
                only: Vec::new(),
                judged,
                may_be_absent: false,
                refusal,
            }]);
        }
        Ok(())
    }

    /// The pairs with `keys` are rows of the entity `entity`, and must meet one of its rules.
    pub(super) fn check_pairs(
        &mut self,
        entity: &'p Type,
        through: &Through,
        creators: &Creators<'p>,
        keys: Vec<Input>,
    ) -> Result<()> {
        let creatable =
            self.creatable(entity, creators, |column| keys.iter().any(|key| key.column.name == column))?;
        let mut must_meet = vec![creatable];
        for field in entity.pair_fields(through) {
            must_meet.push(self.field_permitted(entity, field, Permission::Create)?);
        }
        let subject = Subject::new(entity, Action::Judge(Deleted::LeftOut), keys);
        let check = self.check(&subject, Vec::new(), Filter::all(must_meet), no_rule("create", entity))?;
        self.checks.extend(check);
        Ok(())
    }

    /// Ends a mutation with the checks of what it has written.
    pub(super) fn check_written(&mut self) {
        let checks = std::mem::take(&mut self.checks);
        self.check_now(checks);
    }

    fn check_now(&mut self, checks: Vec<Check>) {
        if !checks.is_empty() {
            self.plan.steps.push(Step::Checks(checks));
        }
    }

    /// `changed` has the columns that the write gives.
    fn check_later(
        &mut self,
        written: WindowId,
        changed: &[&str],
        only: Vec<(ParamId, bool)>,
        must_meet: Filter,
        refusal: String,
    ) -> Result<()> {
        if !must_meet.is_true() {
            let entity = &self.model[self.plan.windows[written].ty];
            // A row that its own write marks as deleted is held to the rules too.
            let can_mark = entity.soft_delete.as_deref().is_some_and(|column| changed.contains(&column));
            let action = Action::Judge(if can_mark {
                Deleted::Included
            } else {
                self.deleted_for(entity, &entity.key)
            });
            let subject = Subject::new(entity, action, self.keys_of(entity, written));
            let check = self.check(&subject, only, must_meet, refusal)?;
            self.checks.extend(check);
        }
        Ok(())
    }

    /// `None` if every row meets the condition.
    fn check(
        &mut self,
        subject: &Subject<'p>,
        only: Vec<(ParamId, bool)>,
        must_meet: Filter,
        refusal: String,
    ) -> Result<Option<Check>> {
        if must_meet.is_true() {
            return Ok(None);
        }
        let relation = self.rows_of(subject.entity, subject.action)?;
        let names = |inputs: &[Input]| inputs.iter().map(|input| input.column.name.clone()).collect();
        let judged = vec![Judged {
            relation,
            columns: names(&subject.keys),
            changing: names(&subject.changing),
            filter: subject.filter.clone(),
            must_meet,
        }];
        Ok(Some(Check {
            keys: [&subject.keys[..], &subject.changing].concat(),
            only,
            judged,
            may_be_absent: subject.may_be_absent,
            refusal,
        }))
    }
}

fn columns_of<'f>(fields: &[&'f Field]) -> Vec<&'f str> {
    fields.iter().filter_map(|field| Some(field.writable()?.column.as_str())).collect()
}
