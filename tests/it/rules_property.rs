//! Random rules, callers and requests. A caller's answer is the naive evaluator's on data without the
//! hidden rows and values, and a write either meets the rules or leaves nothing.

use serde_json::{Map, Value, json};
use sqlx::{AssertSqlSafe, Executor, PgConnection};
use terrace::Caller;

use crate::naive::{Filter, Row, SCHEMA, TABLES, Window, children};
use crate::support::{Db, Dice, cases, code, json};

/// The caller has the claims `c0` to `c3`, each its own digit, and lacks this one.
const MISSING_CLAIM: &str = "c4";

struct Rule {
    filter: Filter,
    text: String,
    applies: bool,
}

/// The rules for one permission on an entity or a field. One of them is for a role of the caller's.
struct Rules(Vec<Rule>);

impl Rules {
    fn random(dice: &mut Dice, is_box: bool, permission: &str) -> Self {
        let rule = |index: usize| {
            let filter =
                if dice.one_in(5) { Filter::And(Vec::new()) } else { Filter::random(dice, is_box, 2) };
            let mut condition = filter.text();
            for digit in (0..5).filter(|_| dice.one_in(3)) {
                condition =
                    condition.replace(&format!(": {digit}}}"), &format!(": {{claim: \"c{digit}\"}}}}"));
            }
            let role = *dice.pick(if index == 0 { &["a", "b"][..] } else { &["a", "b", "other"][..] });
            let text = format!(" @allow(roles: \"{role}\", to: {permission}, where: {condition})");
            Rule { filter, applies: role != "other" && !text.contains(MISSING_CLAIM), text }
        };
        Self((0..3).map(rule).collect())
    }

    fn text(&self) -> String {
        self.0.iter().map(|rule| rule.text.as_str()).collect()
    }

    /// The ids of the rows of the type `ty` for which some rule holds.
    async fn allow(&self, db: &mut PgConnection, ty: &str) -> Vec<i32> {
        let rows: Vec<Row> = children(db, (true, "", ty == "Box", true), None).await;
        let mut ids = Vec::new();
        for row in rows.iter().filter(|row| row.0 == ty) {
            for rule in self.0.iter().filter(|rule| rule.applies) {
                if rule.filter.holds(db, row).await {
                    ids.push(row.1);
                    break;
                }
            }
        }
        ids
    }
}

fn caller() -> Caller {
    Caller::with_roles(["a", "b", "unknown"], &json!({"c0": 0, "c1": "1", "c2": 2, "c3": "3"}))
}

/// Puts `rules` after the first `anchor` in the definition of `ty`.
fn add(sdl: &mut String, ty: &str, anchor: &str, rules: &str) {
    let start = sdl.find(&format!("type {ty} ")).unwrap();
    let end = start + sdl[start..].find(anchor).unwrap() + anchor.len();
    sdl.insert_str(end, rules);
}

async fn run(db: &mut PgConnection, sql: &str) {
    db.execute(AssertSqlSafe(sql)).await.unwrap();
}

fn array(ids: &[i32]) -> String {
    format!("array{ids:?}::int[]")
}

#[tokio::test]
async fn a_caller_reads_what_it_would_if_the_rest_did_not_exist() {
    // A type, where its rules go, and how what they hide is removed. Values go before rows.
    let places = [
        ("Box", "n: Int", "update box set n = null where id"),
        ("Box", "outer: Box", "update box set \"outer\" = null where id"),
        ("Box", "picks: [Item!]!", "update box set picks = null where id"),
        ("Box", "next: [Box!]!", "delete from pair where a"),
        ("Cup", "n: Int", "update cup set n = null where id"),
        ("Pan", "box: Box", "update pan set box = null where id"),
        ("Box", "\"gone\")", "delete from box where id"),
        ("Cup", "@entity", "delete from cup where id"),
        ("Pan", "@entity", "delete from pan where id"),
    ];
    let db = Db::new(TABLES).await;
    let mut connection = db.connect().await;
    let mut objects = 0;
    for seed in 0..cases(30) {
        let dice = &mut Dice(seed);
        let mut sdl = SCHEMA.to_owned();
        let mut pruning = "begin".to_owned();
        for (ty, anchor, removal) in places {
            if !anchor.contains(':') || dice.one_in(2) {
                let rules = Rules::random(dice, ty == "Box", "READ");
                add(&mut sdl, ty, anchor, &rules.text());
                pruning += &format!("; {removal} <> all({})", array(&rules.allow(&mut connection, ty).await));
            }
        }
        let engines = db.engines(&sdl).await; // Only this connection sees the pruned data.
        run(&mut connection, &pruning).await;
        for _ in 0..5 {
            let root = *dice.pick(&[(true, "boxes", true, true), (true, "items", false, true)]);
            let window = Window::random(dice, root, 3);
            let mut expected = Map::new();
            window.answer(&mut connection, None, 0, &mut expected).await;
            let query = format!("{{ {} }}", window.text(0));
            for engine in &engines {
                let answer = json(&engine.as_caller(caller()).execute(&query).await);
                assert_eq!(answer, json!({ "data": expected }), "seed {seed}: {query}\n{sdl}");
                objects += answer.to_string().matches("__typename").count();
            }
        }
        run(&mut connection, "rollback").await;
    }
    assert!(objects > 300, "the answers held only {objects} objects");
}

async fn boxes(db: &mut PgConnection) -> String {
    let dump = "select array_agg((id, n, \"outer\", gone is true) order by id)::text from box";
    sqlx::query_scalar(dump).fetch_one(db).await.unwrap()
}

#[tokio::test]
async fn a_write_meets_the_rules_or_leaves_nothing() {
    let db = Db::new(&format!("{TABLES}; alter table box alter gone set default false")).await;
    let mut connection = db.connect().await;
    let mut outcomes = [0, 0];
    for seed in 0..cases(20) {
        let dice = &mut Dice(seed);
        let [read, create, update, delete, update_n] = ["READ", "CREATE", "UPDATE", "DELETE", "UPDATE"]
            .map(|permission| Rules::random(dice, true, permission));
        let mut sdl = SCHEMA.to_owned();
        add(&mut sdl, "Box", "n: Int", &(update_n.text() + " @allow(to: [READ, CREATE])"));
        add(&mut sdl, "Box", "\"gone\")", &[&read, &create, &update, &delete].map(Rules::text).concat());
        let engine = db.engine(&sdl).await;
        for turn in 0..8 {
            let connection = &mut connection;
            let before = boxes(connection).await;
            let alive = children(connection, (true, "", true, true), None).await;
            let id = dice.pick(&alive).1;
            let new_id = 100 + 8 * seed as i32 + turn;
            let n = 1 + dice.below(4);
            let is_readable = read.allow(connection, "Box").await.contains(&id);
            let is_updatable = is_readable && update.allow(connection, "Box").await.contains(&id);
            let may_set_n = update_n.allow(connection, "Box").await.contains(&id);
            let is_deletable = is_readable && delete.allow(connection, "Box").await.contains(&id);
            let insert = format!("insert into box (id, n, \"outer\") values ({new_id}, {n}, {id})");
            let change = format!("update box set n = {n} where id = {id}");
            let new_row = format!("{{id: {new_id}, n: {n}, outer: {id}}}");

            // The mutation, its SQL, whether the old row allows it, and the rows that it updates and creates.
            let (mutation, sql, may_begin, updated, created) =
                match dice.below(if alive.len() > 8 { 4 } else { 3 }) {
                    0 => (format!("createBoxes(input: {new_row})"), insert, true, None, Some(new_id)),
                    1 => (
                        format!("updateBoxes(where: {{id: {id}}}, set: {{n: {n}}})"),
                        format!("{change} and {is_updatable}"),
                        may_set_n || !is_updatable,
                        is_updatable.then_some(id),
                        None,
                    ),
                    2 => (
                        format!("upsertBoxes(input: [{{id: {id}, n: {n}}}, {new_row}])"),
                        format!("{change}; {insert}"),
                        is_updatable && may_set_n,
                        Some(id),
                        Some(new_id),
                    ),
                    _ => {
                        let sql = format!("update box set gone = true where id = {id} and {is_deletable}");
                        (format!("deleteBoxes(where: {{id: {id}}})"), sql, true, None, None)
                    }
                };
            run(connection, &format!("begin; {sql}")).await;
            let meets = |row: Option<i32>, allowed: Vec<i32>| row.is_none_or(|id| allowed.contains(&id));
            let is_allowed = may_begin
                && meets(updated, update.allow(connection, "Box").await)
                && meets(created, create.allow(connection, "Box").await);
            let readable = read.allow(connection, "Box").await;
            let deleted = (mutation.starts_with("delete") && is_deletable).then_some(id);
            let shown = updated.into_iter().chain(created).filter(|id| readable.contains(id)).chain(deleted);
            let shown: Vec<Value> = shown.map(|id| json!({ "id": id })).collect();
            let after = boxes(connection).await;
            run(connection, "rollback").await;

            let answer = json(
                &engine
                    .as_caller(caller())
                    .execute(format!("mutation {{ rows: {mutation} {{ id }} }}"))
                    .await,
            );
            let case = format!("seed {seed}: {mutation} gave {answer}\n{sdl}");
            if is_allowed {
                assert_eq!(answer, json!({"data": {"rows": shown}}), "{case}");
            } else {
                assert_eq!(code(&answer), "FORBIDDEN", "{case}");
            }
            assert_eq!(boxes(connection).await, if is_allowed { after } else { before }, "{case}");
            outcomes[usize::from(is_allowed)] += 1;
        }
    }
    assert!(outcomes.iter().all(|count| *count > 20), "refused and allowed: {outcomes:?}");
}
