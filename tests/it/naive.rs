//! Random queries on random rows, against an evaluator that asks once for each parent, and filters,
//! sorts and pages in memory.

use serde_json::{Map, Value, json};
use sqlx::{AssertSqlSafe, PgConnection};

use crate::support::{Db, Dice, cases, data};

pub const SCHEMA: &str = r#"
    interface Item { id: Int! n: Int  box: Box  fans: [Box!]! @derivedFrom(field: "picks") }
    type Cup implements Item @entity { id: Int! n: Int  box: Box  fans: [Box!]! @derivedFrom(field: "picks") }
    type Pan implements Item @entity { id: Int! n: Int  box: Box  fans: [Box!]! @join(on: {parent: "n", child: "n"}) }
    type Box @entity(softDelete: "gone") { id: Int! n: Int
      outer: Box  inner: [Box!]! @derivedFrom(field: "outer")
      items: [Item!]! @derivedFrom(field: "box")  picks: [Item!]!
      next: [Box!]! @through(table: "pair", parent: "a", child: "b")
      larger: [Box!]! @join(on: {parent: "n", op: GT, child: "n"}) @where(filter: {id_lt: 9})
      smaller: [Box!]! @derivedFrom(field: "larger") }"#;

pub const TABLES: &str = "
    select setseed(0.5);
    create function die(sides int) returns int language sql as 'select nullif(floor(random() * sides), 0)::int';
    create table box as select id, die(5) n, die(14) as outer, array[die(12), die(12), die(12)] picks, random() < 0.15 gone
      from generate_series(1, 12) id;
    create table cup as select id, die(5) n, die(13) box from generate_series(1, 10) id;
    create table pan as select id, die(5) n, die(13) box from generate_series(6, 15) id;
    create table pair as select die(13) a, die(13) b from generate_series(1, 40);
    alter table box add primary key (id); alter table cup add primary key (id); alter table pan add primary key (id);
    create index on box (\"outer\"); create index on box using gin (picks); create index on cup (box); create index on pair (a);
    analyze box, cup;
    create view item as select 'Cup' ty, * from cup union all select 'Pan', * from pan;
    create view live as select 'Box' ty, * from box where not gone";

/// Whether it starts from a box, its name, whether it leads to a box, and whether it is a list.
pub type Link = (bool, &'static str, bool, bool);

const LINKS: [Link; 9] = [
    (true, "outer", true, false),
    (true, "inner", true, true),
    (true, "items", false, true),
    (true, "picks", false, true),
    (true, "next", true, true),
    (true, "larger", true, true),
    (true, "smaller", true, true),
    (false, "box", true, false),
    (false, "fans", true, true),
];

/// The type's name, the key, and `n`.
pub type Row = (String, i32, Option<i32>);

pub async fn children(db: &mut PgConnection, link: Link, parent: Option<&Row>) -> Vec<Row> {
    let condition = match (parent.map(|(ty, ..)| ty.as_str()), link.1) {
        (None, _) => "true",
        (_, "outer") => "c.id = p.outer",
        (_, "inner") => "c.outer = p.id",
        (_, "items") => "c.box = p.id",
        (_, "picks") => "c.id = any(p.picks)",
        (_, "next") => "(p.id, c.id) in (select a, b from pair)",
        (_, "larger") => "c.n > p.n and c.id < 9",
        (_, "smaller") => "p.n > c.n and p.id < 9",
        (_, "box") => "c.id = p.box",
        (Some("Cup"), _) => "p.id = any(c.picks)",
        _ => "c.n = p.n",
    };
    let (table, id) = parent.map_or(("(select 1 as id)", 1), |(ty, id, _)| (ty, *id));
    let sql = format!(
        "select c.ty, c.id, c.n from {} c, {table} p where p.id = $1 and {condition}",
        if link.2 { "live" } else { "item" }
    );
    sqlx::query_as(AssertSqlSafe(sql)).bind(id).fetch_all(db).await.unwrap()
}

pub enum Filter {
    Compare(&'static str, i32),
    IsNull,
    Not(Box<Filter>),
    Or(Vec<Filter>),
    And(Vec<Filter>),
    Link(Link, &'static str, Box<Filter>),
}

pub struct Window {
    link: Link,
    filter: Filter,
    by_n: bool,
    descending: bool,
    first: usize,
    skip: usize,
    below: Vec<Window>,
}

fn link_from(dice: &mut Dice, is_box: bool) -> Link {
    *dice.pick(&LINKS.into_iter().filter(|link| link.0 == is_box).collect::<Vec<_>>())
}

impl Filter {
    pub fn random(dice: &mut Dice, is_box: bool, depth: usize) -> Self {
        let several =
            |dice: &mut Dice| (0..dice.below(3)).map(|_| Self::random(dice, is_box, depth - 1)).collect();
        match dice.below(if depth == 0 { 3 } else { 9 }) {
            0 | 1 => Self::Compare(dice.pick::<&str>(&["", "_not", "_gt", "_lte"]), dice.below(5) as i32),
            2 => Self::IsNull,
            3 => Self::Not(Box::new(Self::random(dice, is_box, depth - 1))),
            4 => Self::Or(several(dice)),
            5 => Self::And(several(dice)),
            _ => {
                let link = link_from(dice, is_box);
                let quantifier = if link.3 { *dice.pick(&["_", "_none", "_every"]) } else { "_" };
                Self::Link(link, quantifier, Box::new(Self::random(dice, link.2, depth - 1)))
            }
        }
    }

    pub fn text(&self) -> String {
        let all = |parts: &[Self]| parts.iter().map(Self::text).collect::<Vec<_>>().join(" ");
        match self {
            Self::Compare(suffix, value) => format!("{{n{suffix}: {value}}}"),
            Self::IsNull => "{n: null}".to_owned(),
            Self::Not(inner) => format!("{{not: {}}}", inner.text()),
            Self::Or(parts) => format!("{{or: [{}]}}", all(parts)),
            Self::And(parts) => format!("{{and: [{}]}}", all(parts)),
            Self::Link(link, quantifier, inner) => format!("{{{}{quantifier}: {}}}", link.1, inner.text()),
        }
    }

    pub async fn holds(&self, db: &mut PgConnection, row: &Row) -> bool {
        let mut verdicts = Vec::new();
        match self {
            Self::Compare(suffix, value) => verdicts.push(row.2.is_some_and(|n| match *suffix {
                "" => n == *value,
                "_not" => n != *value,
                "_gt" => n > *value,
                _ => n <= *value,
            })),
            Self::IsNull => verdicts.push(row.2.is_none()),
            Self::Not(inner) => verdicts.push(!Box::pin(inner.holds(db, row)).await),
            Self::Or(parts) | Self::And(parts) => {
                for part in parts {
                    verdicts.push(Box::pin(part.holds(db, row)).await);
                }
            }
            Self::Link(link, _, inner) => {
                for child in children(db, *link, Some(row)).await {
                    verdicts.push(Box::pin(inner.holds(db, &child)).await);
                }
            }
        }
        match self {
            Self::Or(_) | Self::Link(_, "_", _) => verdicts.contains(&true),
            Self::Link(_, "_none", _) => !verdicts.contains(&true),
            _ => !verdicts.contains(&false),
        }
    }
}

impl Window {
    pub fn random(dice: &mut Dice, link: Link, depth: usize) -> Self {
        let filter =
            if link.3 && !dice.one_in(3) { Filter::random(dice, link.2, 2) } else { Filter::And(Vec::new()) };
        let (first, skip) =
            if link.3 { (*dice.pick(&[0, 1, 2, 3, 4, 200]), dice.below(4) / 2) } else { (1, 0) };
        let below = (0..depth.min(1 + dice.below(2))).map(|_| {
            let next = link_from(dice, link.2);
            Self::random(dice, next, depth - 1)
        });
        let below = below.collect();
        Self { link, filter, by_n: dice.one_in(2), descending: dice.one_in(2), first, skip, below }
    }

    pub fn text(&self, index: usize) -> String {
        let name = self.link.1;
        let filter = self.filter.text();
        let below: String = self.below.iter().enumerate().map(|(index, window)| window.text(index)).collect();
        if !self.link.3 {
            return format!("w{index}: {name} {{ __typename id n {below} }} ");
        }
        let order = format!(
            "{} orderDirection: {}",
            if self.by_n { "orderBy: n" } else { "" },
            if self.descending { "desc" } else { "asc" }
        );
        format!(
            "w{index}: {name}(first: {}, skip: {}, where: {filter}, {order}) {{ __typename id n {below} }} \
             a{index}: {name}Aggregate(where: {filter}) {{ count max {{ n }} }} ",
            self.first, self.skip
        )
    }

    pub async fn answer(
        &self,
        db: &mut PgConnection,
        parent: Option<&Row>,
        index: usize,
        into: &mut Map<String, Value>,
    ) {
        let mut rows = Vec::new();
        for row in children(db, self.link, parent).await {
            if self.filter.holds(db, &row).await {
                rows.push(row);
            }
        }
        let figures =
            json!({ "count": rows.len(), "max": { "n": rows.iter().filter_map(|row| row.2).max() } });
        let sign = if self.descending { -1 } else { 1 };
        rows.sort_by_key(|(ty, id, n)| {
            (i32::from(self.by_n) * sign * n.unwrap_or(1000), sign * id, ty.clone())
        });
        let mut objects = Vec::new();
        for row in rows.iter().skip(self.skip).take(self.first) {
            let mut object = Map::from_iter(
                [("__typename", json!(row.0)), ("id", json!(row.1)), ("n", json!(row.2))]
                    .map(|(key, it)| (key.to_owned(), it)),
            );
            for (index, window) in self.below.iter().enumerate() {
                Box::pin(window.answer(db, Some(row), index, &mut object)).await;
            }
            objects.push(object);
        }
        into.insert(format!("w{index}"), if self.link.3 { json!(objects) } else { json!(objects.first()) });
        into.extend(self.link.3.then(|| (format!("a{index}"), figures)));
    }
}

#[tokio::test]
async fn batched_levels_agree_with_one_query_for_each_parent() {
    let db = Db::new(TABLES).await;
    let engines = db.engines(SCHEMA).await;
    let mut connection = db.connect().await;
    let mut objects = 0;
    for seed in 0..cases(200) {
        let dice = &mut Dice(seed);
        let root = *dice.pick(&[(true, "boxes", true, true), (true, "items", false, true)]);
        let window = Window::random(dice, root, 3);
        let mut expected = Map::new();
        window.answer(&mut connection, None, 0, &mut expected).await;
        let query = format!("{{ {} }}", window.text(0));
        let expected = Value::Object(expected);
        for engine in &engines {
            assert_eq!(data(engine, &query).await, expected, "seed {seed}: {query}");
        }
        objects += expected.to_string().matches("__typename").count();
    }
    assert!(objects > 1000, "the answers held only {objects} objects");
}
