//! Schema files: their mistakes, their encodings, and what real subgraphs hold.

use serde_json::json;
use terrace::{Config, Engine, Schema, SetupError};

use crate::support::{Db, PETS_SQL, assert_contains, data, fails, succeeds, terrace};

/// Each mistake as `line:column message`.
fn mistakes(error: SetupError) -> Vec<String> {
    let SetupError::Schema(mistakes) = error else { panic!("{error}") };
    mistakes
        .iter()
        .map(|it| {
            format!("{}:{} {}", it.location().unwrap().line, it.location().unwrap().column, it.message())
        })
        .collect()
}

#[test]
fn all_mistakes_are_shown_at_once_with_place_and_hint() {
    let sdl = r#"type Author @entitiy { id: ID! }
type Book @entity(key: "isbn", tabel: "b") {
  title: Strng
  author: Author @derivedFrom(field: "books")
  twin: Book
  grid: [[Int]]
  near: [Book!] @join(on: {parent: "nope", op: ABOUT, child: "grid"})
}
interface Named { name: String! }
type Tag implements Named @entity { id: ID! name: String }"#;
    insta::assert_snapshot!(Schema::parse(sdl).unwrap_err());
    assert_eq!(
        mistakes(Schema::parse("type A @entity {\n  id: ID!\n  name String\n}").unwrap_err()).len(),
        1
    );
    let circle =
        r#"type A @entity { id: ID! b: [A!] @derivedFrom(field: "c") c: [A!] @derivedFrom(field: "b") }"#;
    assert_contains(&Schema::parse(circle).unwrap_err().to_string(), &["derive from each other"]);
}

#[tokio::test]
async fn every_mismatch_with_the_database_stops_the_start() {
    let db = Db::new(PETS_SQL).await;
    let sdl = r#"type Owner @entity(softDelete: "gone") { id: Int!
  name: Int
  nmae: String
  pets: [Pet!]! @through(table: "keeping", parent: "a", child: "b")
  alike: [Pet!]! @join(on: {parent: "label", child: "cost"})
  label: String @column(name: "name") }
type Pet @entity { id: Int! cost: Int }
type Vet @entity { id: Int! }"#;
    let error = Engine::connect(Schema::parse(sdl).unwrap(), &db.url, Config::default()).await.err().unwrap();
    let expected = [
        "1:6 `owner` has no column `gone`",
        "2:3 `Owner.name` needs a column that holds `Int`, but `name` is text",
        "3:3 `owner` has no column `nmae`",
        "4:3 the database has no table or view `keeping`",
        "5:3 `alike` links `owner.name` (text) to `pet.cost` (integer), which cannot be compared",
        "8:6 the database has no table or view `vet`",
    ];
    assert_eq!(mistakes(error), expected);
}

#[test]
fn a_fixed_filter_is_checked_without_a_database() {
    let folder = tempfile::tempdir().unwrap();
    for (filter, cause) in [
        ("{nope: 1}", "no key `nope`"),
        ("{id: \"x\"}", "not a valid Int"),
        ("3", "an object"),
        ("{kids_: {}}", "nested deeper"),
    ] {
        let sdl = format!(
            "type A @entity {{ id: Int! up: A\n kids: [A!]! @derivedFrom(field: \"up\") @where(filter: {filter}) }}"
        );
        std::fs::write(folder.path().join("a.graphql"), sdl).unwrap();
        assert_contains(
            &fails(terrace(folder.path()).args(["check", "--schema", "."]).output().unwrap()),
            &["a.graphql:2:", cause],
        );
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let text = "\"\"\"\nBücher für 5 €\nund mehr\n\"\"\"\ntype Book @entity { id: ID! }\n";
    let print = |bytes: &[u8]| {
        std::fs::write(folder.path().join("my schema.graphql"), bytes).unwrap();
        succeeds(
            terrace(folder.path()).args(["print-schema", "--schema", "my schema.graphql"]).output().unwrap(),
        )
    };
    let clean = print(text.as_bytes());
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_contains(&clean, &["Bücher für 5 €\nund mehr"]);
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let windows = encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        windows,
    ] {
        assert_eq!(print(&bytes), clean);
    }
}

#[tokio::test]
async fn a_subgraphs_schema_loads_unchanged() {
    let long = "aVeryLongFieldNameThatGoesOnAndOnAndOnUntilPostgresHasToCutItShort";
    let sdl = format!(
        r#"type _Schema_ @fulltext(name: "search", language: en, algorithm: rank, include: [{{entity: "Pool", fields: [{{name: "id"}}]}}])
        enum Side {{ BUY SELL BUY }}  enum Pool_filter {{ X }}
        interface Unused {{ id: Bytes! pool: Pool }}
        interface Event {{ id: Bytes! notes: [Note!]! @derivedFrom(field: "swap") }}
        type Swap implements Event @entity(immutable: true) @regularPolling {{ id: Bytes! side: Side! pool: Pool! notes: [Note!]! @derivedFrom(field: "swap") }}
        type Note @entity @regularPolling {{ id: Int8! swap: Swap  other: Unused }}
        type Pool @entity {{ id: String! _note: String volumeUSD: BigDecimal {long}A: Int {long}B: Int name: String name_not: Int not: Int
          stats: Stats @derivedFrom(field: "id") swaps: [Swap!]! @derivedFrom(field: "pool") swapsAggregate: Int }}
        type Stats @entity {{ id: String! }}  type Subscription @entity {{ id: ID! }}  type NFTSale @entity {{ id: ID! }}
        type Tick @entity(timeseries: true) {{ id: Int8! timestamp: Timestamp! }}
        type Candle @aggregation(intervals: ["hour"], source: "Tick") {{ id: Int8! n: Int8! @aggregate(fn: "count") }}"#
    );
    let db = Db::migrated(&sdl).await;
    db.run(&format!("insert into pool (id, _note, volume_usd, name_not, {}) values ('p', 'n', 1.50, 4, 1); insert into stats values ('p')", heck::AsSnakeCase(long))).await;
    let query = format!(
        "{{ pools(where: {{name_not: 4}}) {{ _note volumeUSD a: {long}A b: {long}B stats {{ id }} }} stats_collection {{ id }} nftsales {{ id }}
           unuseds {{ id pool {{ id }} }} unusedsAggregate {{ count }} unusedsConnection {{ nodes {{ id }} }} subscriptions {{ id }}
           event(id: \"0x01\") {{ notes {{ other {{ id }} }} }} notes(orderBy: other__id, where: {{other_: {{}}}}) {{ id }} }}"
    );
    let pool = json!({"_note": "n", "volumeUSD": "1.5", "a": 1, "b": null, "stats": {"id": "p"}});
    let expected = json!({"pools": [pool], "stats_collection": [{"id": "p"}], "nftsales": [], "unuseds": [], "unusedsAggregate": {"count": 0},
        "unusedsConnection": {"nodes": []}, "subscriptions": [], "event": null, "notes": []});
    assert_eq!(data(&db.engine(&sdl).await, query).await, expected);

    let warnings = String::from_utf8(db.terrace("check", &sdl, &[]).stderr).unwrap();
    assert_contains(
        &warnings,
        &["`Candle` is left out", "repeats `BUY`", "`name_not` is left out", "becomes `Subscription_`"],
    );
    assert_eq!(warnings.matches("`@regularPolling` means nothing").count(), 1);
}
