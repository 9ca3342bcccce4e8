//! `add`, `link`, `unlink`, `expect`, `prune` and `onUpdate`, with and without access rules.

use futures_util::future::join_all;
use serde_json::{Value, json};
use terrace::{Caller, Engine};

use crate::support::{Db, ask, code, data, json};

const SHOP: &str = r#"
    type Product @entity { id: Int! stock: Int! price: BigDecimal labels: [String!]
      version: Int8 @default(sql: "nextval('versions')", onUpdate: true)
      tags: [Tag!]! @through(table: "product_tag", parent: "product", child: "tag") }
    type Tag @entity { id: ID! }
    type Cart @entity { id: Int! owner: Int lines: [Line!]! @derivedFrom(field: "cart")
      bigLines: [Line!]! @derivedFrom(field: "cart") @where(filter: {quantity_gt: 5}) }
    type Line @entity { id: Int! cart: Cart! product: Product! quantity: Int! }"#;
const SHOP_SQL: &str = "create sequence versions;
    create table product (id int primary key, stock int not null, price numeric, labels text[], version int8 default nextval('versions'));
    create table tag (id text primary key); create table product_tag (product int, tag text, primary key (product, tag));
    create table cart (id int primary key, owner int);
    create table line (id serial primary key, cart int not null, product int not null, quantity int not null, unique (cart, product));
    insert into product values (1, 10, 0.1, '{a,b}', 0), (2, 2147483647, null, null, 0);
    insert into tag values ('x'), ('y'), ('z'); insert into product_tag values (1, 'x'), (1, 'y');
    insert into cart values (1, 1), (2, 2); insert into line (cart, product, quantity) values (1, 1, 1), (1, 2, 9), (2, 1, 1)";

async fn shop() -> (Db, Engine) {
    let db = Db::new(SHOP_SQL).await;
    let engine = db.engine(SHOP).await;
    (db, engine)
}

/// What one mutation returns.
async fn written(engine: &Engine, mutation: &str) -> Value {
    data(engine, format!("mutation {{ rows: {mutation} }}")).await["rows"].take()
}

const LINES: &str =
    "select array_agg(concat(cart, ':', product, ':', quantity) order by cart, product) from line";

#[tokio::test]
async fn add_changes_numbers_exactly() {
    let (_db, engine) = shop().await;
    let added = written(
        &engine,
        r#"updateProducts(where: {}, all: true, add: {stock: -3, price: "0.2"}) { stock price }"#,
    )
    .await;
    assert_eq!(added, json!([{"stock": 7, "price": "0.3"}, {"stock": 2147483644, "price": null}]));
    for changes in ["add: {stock: 4}", "add: {stock: null}", "add: {stock: 1}, set: {stock: 1}", "expect: -1"]
    {
        let answer =
            ask(&engine, format!("mutation {{ updateProducts(where: {{id: 2}}, {changes}) {{ id }} }}"))
                .await;
        assert_eq!(code(&answer), "BAD_USER_INPUT", "{changes}");
    }
}

#[tokio::test]
async fn concurrent_buyers_get_only_what_is_in_stock() {
    let (db, engine) = shop().await;
    let buy = async |cart: usize| {
        let mutation = format!(
            "mutation {{ createCarts(input: {{id: {cart}}}) {{ id }}
               stock: updateProducts(where: {{id: 1, stock_gte: 3}}, add: {{stock: -3}}, expect: 1) {{ id }} }}"
        );
        ask(&engine, mutation).await
    };
    let answers = join_all((10..18).map(buy)).await;
    let refused: Vec<_> = answers.iter().filter(|answer| code(answer) == "UNEXPECTED_COUNT").collect();
    assert_eq!((refused.len(), &refused[0]["errors"][0]["path"]), (5, &json!(["stock"])));
    assert_eq!(
        db.value("select (stock, (select count(*) from cart)) from product where id = 1").await,
        "(1,5)"
    );
}

#[tokio::test]
async fn expect_holds_for_every_kind_of_delete_and_for_too_many_rows() {
    let (db, engine) = shop().await;
    for mutation in [
        "deleteLines(where: {cart: 1}, expect: 1) { id }",
        "deleteLines(where: {cart: 1}, expect: 3) { cart { id } }",
        "updateLines(where: {cart: 1}, expect: 0) { id }",
    ] {
        assert_eq!(
            code(&ask(&engine, format!("mutation {{ {mutation} }}")).await),
            "UNEXPECTED_COUNT",
            "{mutation}"
        );
    }
    written(&engine, "deleteLines(where: {cart: 1}, expect: 2) { cart { id } }").await;
    assert_eq!(db.value(LINES).await, "{2:1:1}");
}

#[tokio::test]
async fn link_and_unlink_change_single_members() {
    let (_db, engine) = shop().await;
    let both = r#"updateProducts(where: {}, all: true, link: {tags: ["y", "z", "z"], labels: ["c", "b", "c"]},
        unlink: {tags: ["x", "y"], labels: ["a", "b"]}) { labels tags { id } }"#;
    let tags = json!([{"id": "y"}, {"id": "z"}]);
    assert_eq!(
        written(&engine, both).await,
        json!([{"labels": ["b", "c"], "tags": tags}, {"labels": ["c", "b"], "tags": tags}])
    );
    let unlink = r#"updateProducts(where: {id: 1}, unlink: {tags: "y"}, link: {labels: []}) { tags { id } }"#;
    assert_eq!(written(&engine, unlink).await, json!([{"tags": [{"id": "z"}]}]));
    assert_eq!(data(&engine, "{ product(id: 2) { tags { id } } }").await["product"]["tags"], tags);
}

#[tokio::test]
async fn link_keeps_what_another_transaction_adds_to_a_list() {
    let (db, engine) = shop().await;
    let link = written(
        &engine,
        r#"updateProducts(where: {id: 1}, link: {labels: ["c", "d"]}, unlink: {labels: "a"}) { labels }"#,
    );
    let answer = db.race("update product set labels = '{a,b,d,e}' where id = 1", link).await;
    assert_eq!(answer, json!([{"labels": ["b", "d", "e", "c"]}]));
}

#[tokio::test]
async fn on_update_sets_the_default_again_unless_the_field_is_given() {
    let (_db, engine) = shop().await;
    let cases = [
        ("updateProducts(where: {id: 1}, add: {stock: 1})", json!(["1"])),
        ("updateProducts(where: {id: 1}, set: {version: 50})", json!(["50"])),
        ("updateProducts(where: {id: 1}, set: {})", json!(["50"])),
        (r#"updateProducts(where: {id: 1}, link: {tags: "z"})"#, json!(["2"])),
        ("upsertProducts(input: [{id: 1, version: 60}, {id: 2, stock: 1}])", json!(["60", "3"])),
    ];
    for (mutation, versions) in cases {
        let rows = written(&engine, &format!("{mutation} {{ version }}")).await;
        assert_eq!(
            json!(rows.as_array().unwrap().iter().map(|row| &row["version"]).collect::<Vec<_>>()),
            versions,
            "{mutation}"
        );
    }
}

#[tokio::test]
async fn prune_deletes_what_a_given_list_leaves_out() {
    let cases = [
        ("{id: 1, lines: [{id: 1, quantity: 4}]}, {id: 2}", "{1:1:4,2:1:1}"),
        // The new line takes the unique key of a pruned one.
        ("{id: 1, lines: [{product: 2, quantity: 3}]}", "{1:2:3,2:1:1}"),
        ("{id: 1, lines: []}, {id: 2, lines: [{id: 2}]}", "{2:2:9}"),
        ("{id: 1, bigLines: []}", "{1:1:1,2:1:1}"),
        ("{id: 1, lines: null}", "{1:1:1,1:2:9,2:1:1}"),
    ];
    for (input, lines) in cases {
        let db = Db::new(SHOP_SQL).await;
        let mut log = db.log().await;
        let engine = db.engine(SHOP).await;
        log.statements();
        written(&engine, &format!("upsertCarts(input: [{input}], prune: true) {{ id }}")).await;
        assert_eq!(log.statements().len(), 2, "{input}");
        assert_eq!(db.value(LINES).await, lines, "{input}");
    }
}

#[tokio::test]
async fn prune_keeps_a_row_that_another_list_moves() {
    let sdl = r#"type Node @entity { id: Int! @default(value: 9) note: String parent: Node @onDelete(action: CASCADE)
          children: [Node!]! @derivedFrom(field: "parent") leaves: [Leaf!]! @derivedFrom(field: "node") }
        type Leaf @entity { id: Int! note: String node: Node! @onDelete(action: CASCADE) }"#;
    let cases = [
        ("{id: 2, children: {id: 3}}", "1a 2b1 3c2 4d3 7leaf3"),
        // Their parent is pruned.
        ("{id: 2, children: {id: 4}}", "1a 2b1 4d2"),
        ("{id: 2, leaves: {id: 7}}, {note: \"new\"}", "1a 2b1 7leaf2 9new1"),
        ("{id: 4}, {id: 3, children: []}", "1a 3c1 4d1 7leaf3"),
    ];
    let db = Db::migrated(sdl).await;
    let engine = db.engine(sdl).await;
    for (children, stored) in cases {
        db.run(
            "delete from node;
             insert into node (id, note, parent) values (1, 'a', null), (2, 'b', 1), (3, 'c', 1), (4, 'd', 3);
             insert into leaf (id, note, node) values (7, 'leaf', 3)",
        )
        .await;
        let input = format!("{{id: 1, children: [{children}]}}");
        written(&engine, &format!("upsertNodes(input: {input}, prune: true) {{ id }}")).await;
        let all = "select string_agg(concat(id, note, parent), ' ' order by id)
            from (select id, note, parent from node union all select id, note, node from leaf) rows";
        assert_eq!(db.value(all).await, stored, "{children}");
    }
}

#[tokio::test]
async fn prune_unlinks_a_shared_child_from_the_parent_that_leaves_it_out() {
    for link in ["", r#"@through(table: "tagged", parent: "post", child: "tag")"#] {
        let sdl = format!(
            r#"type Tag @entity {{ id: Int! posts: [Post!]! @derivedFrom(field: "tags") }}
               type Post @entity {{ id: Int! tags: [Tag!] {link} }}"#
        );
        let db = Db::migrated(&sdl).await;
        let engine = db.engine(&sdl).await;
        written(&engine, "createTags(input: [{id: 1}, {id: 2}, {id: 3}]) { id }").await;
        let posts = "[{id: 1, tags: [1, 3]}, {id: 2, tags: 1}, {id: 3, tags: 1}]";
        written(&engine, &format!("createPosts(input: {posts}) {{ id }}")).await;
        let tags = "[{id: 1, posts: {id: 2}}, {id: 2, posts: {id: 1}}, {id: 3}]";
        written(&engine, &format!("upsertTags(input: {tags}, prune: true) {{ id }}")).await;
        assert_eq!(
            data(&engine, "{ posts { id tags(orderBy: id) { id } } }").await["posts"],
            json!([{"id": 1, "tags": [{"id": 2}, {"id": 3}]}, {"id": 2, "tags": [{"id": 1}]}]),
            "{link}"
        );
    }
}

#[tokio::test]
async fn each_new_form_obeys_the_rules() {
    let db = Db::new(SHOP_SQL).await;
    let sdl = r#"
        type Product @entity @allow(to: READ) @allow(to: UPDATE, where: {id: 1, stock_gte: 0}) {
          id: Int! stock: Int! price: BigDecimal @allow(where: {id: 2})
          tags: [Tag!]! @through(table: "product_tag", parent: "product", child: "tag") }
        type Tag @entity @allow(to: READ, where: {id_not: "y"}) { id: ID! }
        type Cart @entity @allow(where: {owner: {claim: "sub"}}) { id: Int! owner: Int lines: [Line!]! @derivedFrom(field: "cart") }
        type Line @entity @allow(to: [READ, CREATE, UPDATE]) @allow(to: DELETE, where: {quantity_lt: 5}) { id: Int! cart: Cart! quantity: Int! }"#;
    let engine = db.engine(sdl).await;
    let cases = [
        ("updateProducts(where: {id: 1}, add: {stock: -11})", "FORBIDDEN"),
        ("updateProducts(where: {id: 1}, add: {price: 1})", "FORBIDDEN"),
        ("updateProducts(where: {id: 2}, add: {stock: -1}, expect: 1)", "UNEXPECTED_COUNT"),
        (r#"updateProducts(where: {id: 1}, link: {tags: "y"})"#, "FORBIDDEN"),
        (
            r#"updateProducts(where: {}, all: true, link: {tags: "z"}, unlink: {tags: ["x", "y"]})"#,
            "no error",
        ),
        ("upsertCarts(input: {id: 2, lines: []}, prune: true)", "FORBIDDEN"),
        ("upsertCarts(input: {id: 1, lines: []}, prune: true)", "no error"),
    ];
    for (mutation, expected) in cases {
        let caller = Caller::new("member", &json!({"sub": 1}));
        let answer =
            json(&engine.as_caller(caller).execute(format!("mutation {{ {mutation} {{ id }} }}")).await);
        assert_eq!(code(&answer), expected, "{mutation}: {answer}");
    }
    assert_eq!(db.value("select array_agg(product || tag order by tag) from product_tag").await, "{1y,1z}");
    assert_eq!(db.value(LINES).await, "{1:2:9,2:1:1}");
}
