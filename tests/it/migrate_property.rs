//! A random series of edits to a schema keeps every value, and ends in the same tables as migrating once.

use std::collections::HashSet;

use heck::ToSnakeCase;

use crate::migrate::NOTHING;
use crate::support::{Db, Dice, cases, succeeds, terrace};

/// Few, so that renames often swap, chain and reuse them. Tables and enum types share theirs.
const TYPE_NAMES: &[&str] = &["Ash", "Birch", "Cedar", "Order", "Elm", "User", "RedOak"];
const FIELD_NAMES: &[&str] = &["a", "b", "c", "from", "eF", "g", "h", "i"];
const VALUE_NAMES: &[&str] = &["P", "Q", "R", "S", "T"];
const ROUNDS: usize = 6;

/// All that the tables are, but for the order of their columns.
const DEFINITIONS: &str = "
    select string_agg(line, E'\n' order by line) from (
      select concat_ws(' ', c.relname, c.relkind, obj_description(c.oid, 'pg_class'), pg_get_indexdef(c.oid))
      from pg_class c where relnamespace = 'public'::regnamespace
      union all
      select concat_ws(' ', c.relname, attname, atttypid::regtype, attnotnull, attidentity, pg_get_expr(adbin, adrelid), col_description(c.oid, attnum))
      from pg_class c join pg_attribute on attrelid = c.oid left join pg_attrdef on (adrelid, adnum) = (c.oid, attnum)
      where relnamespace = 'public'::regnamespace and relkind = 'r' and attnum > 0 and not attisdropped
      union all
      select concat_ws(' ', conrelid::regclass, conname, pg_get_constraintdef(oid))
      from pg_constraint where connamespace = 'public'::regnamespace and contype <> 'n'
      union all
      select concat_ws(' ', enumtypid::regtype, obj_description(enumtypid, 'pg_type'), array_agg(enumlabel order by enumsortorder))
      from pg_enum group by enumtypid
    ) lines(line) where line !~ '_sqlx_migrations'";

#[derive(Clone)]
struct Name {
    now: &'static str,
    /// As the database has it.
    migrated: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Key,
    Number,
    Mood,
    /// To the entity at this index.
    Link(usize),
}

struct Field {
    name: Name,
    kind: Kind,
    /// Sets its values apart from every other field's.
    serial: usize,
    is_required: bool,
    is_removed: bool,
    default: Option<usize>,
    is_unique: bool,
    is_indexed: bool,
    least: Option<usize>,
    on_delete: Option<&'static str>,
}

struct Entity {
    name: Name,
    fields: Vec<Field>,
}

/// The first two entities are also linked by a join table that is called after them.
struct Design {
    entities: Vec<Entity>,
    mood: Name,
    moods: Vec<Name>,
    serials: usize,
}

impl Name {
    fn new(now: &'static str) -> Self {
        Self { now, migrated: None }
    }

    fn rename(&self) -> Option<(&'static str, &'static str)> {
        self.migrated.filter(|old| *old != self.now).map(|old| (old, self.now))
    }

    fn directive(&self) -> String {
        self.rename().map(|(old, _)| format!(" @renamed(from: \"{old}\")")).unwrap_or_default()
    }

    fn sql(&self) -> String {
        format!("\"{}\"", self.now.to_snake_case())
    }
}

impl Field {
    fn new(name: &'static str, kind: Kind, serial: usize) -> Self {
        Self {
            name: Name::new(name),
            kind,
            serial,
            is_required: false,
            is_removed: false,
            default: None,
            is_unique: false,
            is_indexed: false,
            least: None,
            on_delete: None,
        }
    }
}

/// Gives one of `names` another name of `pool`. Whichever had that gets the old one, or a free one.
fn rename(dice: &mut Dice, mut names: Vec<&mut Name>, pool: &[&'static str]) {
    let chosen = dice.below(names.len());
    let new = *dice.pick(pool);
    let free = pool.iter().find(|name| names.iter().all(|it| it.now != **name)).filter(|_| dice.one_in(2));
    let old = names[chosen].now;
    names.iter_mut().filter(|it| it.now == new).for_each(|it| it.now = free.copied().unwrap_or(old));
    names[chosen].now = new;
}

fn free_name<'n>(
    dice: &mut Dice,
    taken: impl Iterator<Item = &'n Name>,
    pool: &[&'static str],
) -> Option<&'static str> {
    let taken: Vec<_> = taken.map(|name| name.now).collect();
    let free: Vec<_> = pool.iter().copied().filter(|name| !taken.contains(name)).collect();
    (!free.is_empty()).then(|| *dice.pick(&free))
}

impl Design {
    fn new() -> Self {
        let entity = |name, serial| Entity {
            name: Name::new(name),
            fields: vec![
                Field::new("a", Kind::Key, serial),
                Field::new("b", Kind::Number, serial + 1),
                Field::new("c", Kind::Mood, serial + 2),
                Field::new("g", Kind::Link(0), serial + 3),
            ],
        };
        let entities = vec![entity("Ash", 1), entity("Birch", 5)];
        Self { entities, mood: Name::new("Cedar"), moods: vec![Name::new("P"), Name::new("Q")], serials: 9 }
    }

    fn names(&mut self) -> impl Iterator<Item = &mut Name> {
        let of_entities = self.entities.iter_mut().flat_map(|Entity { name, fields }| {
            [name].into_iter().chain(fields.iter_mut().map(|field| &mut field.name))
        });
        of_entities.chain([&mut self.mood]).chain(&mut self.moods)
    }

    fn edit(&mut self, dice: &mut Dice) {
        self.serials += 1;
        let entities = self.entities.len();
        let entity = dice.below(entities);
        let fields = &mut self.entities[entity].fields;
        // A removed field's column stays, and keeps its name.
        let is_open = |name: &&str| !fields.iter().any(|it| it.is_removed && it.name.now == *name);
        let field_names: Vec<_> = FIELD_NAMES.iter().copied().filter(is_open).collect();
        match dice.below(12) {
            0 | 1 => {
                let names = self.entities.iter_mut().map(|it| &mut it.name).chain([&mut self.mood]);
                rename(dice, names.collect(), TYPE_NAMES);
            }
            2 | 3 => rename(
                dice,
                fields.iter_mut().filter(|it| !it.is_removed).map(|it| &mut it.name).collect(),
                &field_names,
            ),
            4 => rename(dice, self.moods.iter_mut().collect(), VALUE_NAMES),
            5 => {
                let Some(name) = free_name(dice, self.moods.iter(), VALUE_NAMES) else { return };
                self.moods.push(Name::new(name));
                fields[2].default = Some(self.moods.len() - 1);
            }
            6 => {
                let Some(name) = free_name(dice, fields.iter().map(|it| &it.name), &field_names) else {
                    return;
                };
                let kinds = [Kind::Number, Kind::Mood, Kind::Link(dice.below(entities))];
                let kind = *dice.pick(&kinds);
                let is_required = !matches!(kind, Kind::Link(_)) && dice.one_in(2);
                let default = is_required.then_some(1);
                fields.push(Field { is_required, default, ..Field::new(name, kind, self.serials) });
            }
            7 => {
                let taken = self.entities.iter().map(|it| &it.name).chain([&self.mood]);
                let Some(name) = free_name(dice, taken, TYPE_NAMES) else { return };
                let kinds = [("a", Kind::Key), ("b", Kind::Link(entity)), ("c", Kind::Mood)];
                let fields = kinds.map(|(name, kind)| Field::new(name, kind, self.serials)).into();
                self.entities.push(Entity { name: Name::new(name), fields });
            }
            _ => {
                let index = 1 + dice.below(fields.len() - 1);
                let field = &mut fields[index];
                let is_settled = field.name.migrated.is_some();
                match (dice.below(6), field.kind) {
                    (0, _) if is_settled => field.is_unique ^= true,
                    (1, _) => field.is_indexed ^= true,
                    (2, _) if index > 2 && field.name.migrated == Some(field.name.now) => {
                        field.is_removed = true
                    }
                    (_, Kind::Link(_)) => {
                        field.on_delete = *dice.pick(&[None, Some("CASCADE"), Some("SET_NULL")])
                    }
                    (3, _) => field.least = *dice.pick(&[None, Some(0), Some(1)]),
                    _ if is_settled => field.default = *dice.pick(&[None, Some(0), Some(1)]),
                    _ => {}
                }
            }
        }
    }

    fn join_table(&self) -> [String; 3] {
        let [parent, child] = [0, 1].map(|index| self.entities[index].name.now.to_snake_case());
        [format!("{parent}_to_{child}"), parent, format!("{child}_id")]
    }

    fn sdl(&self) -> String {
        let values: String = self.moods.iter().map(|it| format!(" {}{}", it.now, it.directive())).collect();
        let mut sdl = format!("enum {}{} {{{values} }}\n", self.mood.now, self.mood.directive());
        for (index, Entity { name, fields }) in self.entities.iter().enumerate() {
            let fields: Vec<_> = fields.iter().filter(|field| !field.is_removed).collect();
            sdl += &format!("type {} @entity(key: \"{}\"){}", name.now, fields[0].name.now, name.directive());
            for field in &fields {
                let test = match (field.least, field.kind) {
                    (None, _) => continue,
                    (Some(least), Kind::Mood) => {
                        format!("<> '{}' or {least} < 2", self.moods[self.moods.len() - 1].now)
                    }
                    (Some(least), _) => format!(">= {least}"),
                };
                sdl += &format!(" @check(sql: {:?})", format!("{} {test}", field.name.sql()));
            }
            sdl += " {\n";
            sdl.extend(fields.iter().map(|field| self.field_sdl(field)));
            if index == 0 {
                let [table, parent, child] = self.join_table();
                let other = self.entities[1].name.now;
                sdl += &format!(
                    "  others: [{other}!]! @through(table: {table:?}, parent: {parent:?}, child: {child:?})\n"
                );
            }
            sdl += "}\n";
        }
        sdl
    }

    fn field_sdl(&self, field: &Field) -> String {
        let ty = match field.kind {
            Kind::Key | Kind::Number => "Int",
            Kind::Mood => self.mood.now,
            Kind::Link(target) => self.entities[target].name.now,
        };
        let bang = if field.is_required || field.kind == Kind::Key { "!" } else { "" };
        let directives = [
            field.default.map(|value| match field.kind {
                Kind::Mood => format!(" @default(value: {})", self.moods[value].now),
                _ => format!(" @default(sql: \"{value} + 1\")"),
            }),
            field.is_unique.then(|| " @unique".to_owned()),
            field.is_indexed.then(|| " @index".to_owned()),
            field.on_delete.map(|action| format!(" @onDelete(action: {action})")),
        ];
        let directives: String = directives.into_iter().flatten().collect();
        format!("  {}: {ty}{bang}{}{directives}\n", field.name.now, field.name.directive())
    }

    /// What a field holds in row 0 or 1.
    fn value(&self, field: &Field, row: usize) -> String {
        match field.kind {
            Kind::Key | Kind::Number => (field.serial * 10 + row).to_string(),
            Kind::Mood => self.moods[(field.serial + row) % 2].now.to_owned(),
            Kind::Link(target) => self.value(&self.entities[target].fields[0], row),
        }
    }

    /// Gives values to all that is new.
    fn filling(&self) -> String {
        let mut sql = String::new();
        for Entity { name, fields } in &self.entities {
            for row in 0..2 {
                let new = || fields.iter().filter(|field| field.name.migrated.is_none());
                let columns = new().map(|field| field.name.sql()).collect::<Vec<_>>().join(", ");
                let values =
                    new().map(|field| format!("'{}'", self.value(field, row))).collect::<Vec<_>>().join(", ");
                if name.migrated.is_none() {
                    sql += &format!("insert into {} ({columns}) values ({values});", name.sql());
                } else if !columns.is_empty() {
                    let is_row = format!("{} = {}", fields[0].name.sql(), self.value(&fields[0], row));
                    sql += &format!("update {} set ({columns}) = row({values}) where {is_row};", name.sql());
                }
            }
        }
        if self.mood.migrated.is_none() {
            sql += &format!("insert into {} values (10, 51)", self.join_table()[0]);
        }
        sql
    }

    async fn assert_values(&self, db: &Db, story: &str) {
        for Entity { name, fields } in &self.entities {
            let columns = fields.iter().map(|field| field.name.sql()).collect::<Vec<_>>().join(", ");
            let query = format!(
                "select string_agg(concat_ws(' ', {columns}), ' ' order by {}) from {}",
                fields[0].name.sql(),
                name.sql()
            );
            let expected: Vec<_> =
                (0..2).flat_map(|row| fields.iter().map(move |field| self.value(field, row))).collect();
            assert_eq!(db.value(&query).await, expected.join(" "), "{story}");
        }
        let [table, parent, child] = self.join_table();
        assert_eq!(
            db.value(&format!("select (\"{parent}\", {child}) from {table}")).await,
            "(10,51)",
            "{story}"
        );
    }
}

/// Directly or by way of files, and then there must be nothing left to do.
fn migrate(db: &Db, sdl: &str, by_files: bool, story: &mut String) {
    *story += &format!("\n{sdl}");
    let run = |flags: &[&str]| {
        let output = db.terrace("migrate", sdl, flags);
        assert!(output.status.success(), "{story}\n{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    let said = run(if by_files { &["--write", "."] } else { &[] });
    if by_files {
        succeeds(
            terrace(db.folder.path())
                .args(["migrate", "--apply", ".", "--database-url", &db.url])
                .output()
                .unwrap(),
        );
    }
    assert_eq!(run(&["--dry-run"]), NOTHING, "{story}\n{said}");
}

#[tokio::test]
async fn a_series_of_edits_keeps_every_value_and_ends_as_one_migration_does() {
    for seed in 0..cases(3) {
        let dice = &mut Dice(seed);
        let db = Db::new("").await;
        let by_files = seed % 3 == 2;
        let mut design = Design::new();
        let mut story = format!("seed {seed}");
        let mut last_renames = HashSet::new();
        let mut sdl = String::new();
        for round in 0..=ROUNDS {
            let without_renames = design.sdl();
            (0..round.min(1) * (1 + dice.below(6))).for_each(|_| design.edit(dice));
            // A `@renamed` works once, so it must have been away before it can work again.
            let renames: HashSet<_> = design.names().filter_map(|name| name.rename()).collect();
            if !renames.is_disjoint(&last_renames) {
                migrate(&db, &without_renames, by_files, &mut story);
            }
            last_renames = renames;
            sdl = design.sdl();
            migrate(&db, &sdl, by_files, &mut story);
            db.run(&design.filling()).await;
            design.assert_values(&db, &story).await;
            design.names().for_each(|name| name.migrated = Some(name.now));
        }
        for Entity { name, fields } in &design.entities {
            for field in fields.iter().filter(|field| field.is_removed) {
                db.run(&format!("alter table {} drop column {}", name.sql(), field.name.sql())).await;
            }
        }
        let at_once = Db::new("").await;
        migrate(&at_once, &sdl, false, &mut String::new());
        let [stepwise, at_once] = [db.value(DEFINITIONS).await, at_once.value(DEFINITIONS).await];
        let only_in = |one: &str, other: &str| -> Vec<String> {
            one.lines().filter(|line| !other.lines().any(|it| it == *line)).map(str::to_owned).collect()
        };
        assert_eq!(only_in(&stepwise, &at_once), only_in(&at_once, &stepwise), "{story}");
    }
}
