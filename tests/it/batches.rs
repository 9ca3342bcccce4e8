//! Batches, and the library's other ways to ask.

use serde::Deserialize;
use serde_json::{Value, json};
use sqlx::{Connection, Executor};
use terrace::{Code, QueryError, Request};

use crate::support::{DEMO, Db, PETS, PETS_SQL, code, data, json};

#[derive(Debug, PartialEq, Deserialize)]
struct Named {
    name: String,
}

#[derive(Debug, PartialEq, Deserialize)]
struct OneOwner {
    owner: Option<Named>,
}

#[tokio::test]
async fn ten_flat_queries_are_one_statement() {
    let db = Db::new(PETS_SQL).await;
    let mut log = db.log().await;
    let engine = db.engine(PETS).await;
    let requests: Vec<_> = (1..=10)
        .map(|n| Request::new("query($n: Int!) { owner(id: $n) { name } }").variables(json!({"n": n})))
        .collect();
    log.statements();
    let names: Vec<_> = engine
        .execute_batch(&requests)
        .await
        .iter()
        .map(|it| it.data::<OneOwner>().unwrap().owner.unwrap().name)
        .collect();
    assert_eq!(names, (1..=10).map(|n| format!("owner {n}")).collect::<Vec<_>>());
    assert_eq!(log.statements().len(), 1);
}

#[tokio::test]
async fn each_member_has_its_own_type_and_fails_alone() {
    let engine = Db::new(PETS_SQL).await.engine(PETS).await;
    let requests = [
        "{ owner(id: 2) { name } }",
        "{ nope }",
        "{ owners(first: 1) { pets(first: 1) { id } } }",
        "{ owner(id: 2) { id } }",
    ];
    let (owner, invalid, nested, misfit) =
        engine.batch::<(OneOwner, Value, Value, OneOwner)>(requests.map(Request::new)).await;
    assert_eq!(owner.unwrap().owner, Some(Named { name: "owner 2".to_owned() }));
    assert!(
        matches!(invalid, Err(QueryError::Failed(errors)) if errors[0].code() == Code::GraphqlValidationFailed)
    );
    assert_eq!(nested.unwrap(), json!({"owners": [{"pets": [{"id": 1}]}]}));
    assert!(matches!(misfit, Err(QueryError::Deserialize(_))));
}

#[tokio::test]
async fn a_member_that_postgresql_refuses_fails_alone() {
    let db = Db::new("create table host (id inet primary key); insert into host values ('10.0.0.0/8')").await;
    let engine = db.engine("type Host @entity { id: ID! }").await;
    let answers =
        engine.execute_batch(&[r#"{ host(id: "nowhere") { id } }"#.into(), "{ hosts { id } }".into()]).await;
    assert_eq!(code(&json(&answers[0])), "BAD_USER_INPUT");
    assert_eq!(json(&answers[1]), json!({"data": {"hosts": [{"id": "10.0.0.0/8"}]}}));
}

#[tokio::test]
async fn a_callers_transaction_is_seen_and_survives_a_failure() {
    let db = Db::new(PETS_SQL).await;
    let engine = db.engine(PETS).await;
    let mut connection = db.connect().await;
    let mut transaction = connection.begin().await.unwrap();
    transaction.execute("insert into owner values (99, 'new', 0)").await.unwrap();
    let mut session = engine.within(&mut transaction);
    assert_eq!(
        code(&json(
            &session.execute("mutation { createPets(input: {id: 1, cost: 1, owner: 99}) { id } }").await
        )),
        "CONSTRAINT_VIOLATION"
    );
    assert!(
        session.execute("mutation { createPets(input: {id: 0, cost: 1, owner: 99}) { id } }").await.is_ok()
    );
    let query = "{ owner(id: 99) { pets { id } } }";
    let (nested, flat) =
        session.batch::<(Value, OneOwner)>([query.into(), "{ owner(id: 99) { name } }".into()]).await;
    assert_eq!(
        (nested.unwrap(), flat.unwrap().owner.unwrap().name),
        (json!({"owner": {"pets": [{"id": 0}]}}), "new".to_owned())
    );
    assert_eq!(data(&engine, query).await, json!({"owner": null}));
    transaction.rollback().await.unwrap();
    assert_eq!(db.value("select count(*) from pet").await, "2000");
}

#[tokio::test]
async fn the_engine_is_an_async_graphql_executor() {
    let engine = Db::demo().await.engine(DEMO).await;
    let execute = async |query: &str| json!(async_graphql::Executor::execute(&engine, query.into()).await);
    assert_eq!(execute("{ tree(id: \"yew\") { height } }").await, json!({"data": {"tree": {"height": 900}}}));
    assert_eq!(code(&execute("{ trees(first: -1) { id } }").await), "BAD_USER_INPUT");
}

#[tokio::test]
async fn the_members_that_come_too_late_time_out() {
    let db = Db::new(PETS_SQL).await;
    let engine =
        db.engine_with(PETS, |config| config.limits.timeout = std::time::Duration::from_millis(500)).await;
    let mut holder = db.connect().await;
    sqlx::raw_sql("begin; lock table pet").execute(&mut holder).await.unwrap();
    let requests = ["mutation { deletePets(where: {id: 1}) { id } }", "{ owners { id } }"].map(Into::into);
    let codes: Vec<_> =
        engine.execute_batch(&requests).await.iter().map(|it| it.errors()[0].code()).collect();
    assert_eq!(codes, [terrace::Code::Timeout; 2]);
}
