//! `terrace dev` and its private cluster.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::process::Signal;
use serde_json::json;
use sha2::{Digest, Sha256};
use sqlx::{Connection, PgConnection, Row};
use terrace::internal::{Cluster, Lifetime};

use crate::support::{Db, Server, assert_contains, cluster, code, eventually, fails, terrace};

/// A folder that only its owner can enter, like root's home.
fn private_folder() -> tempfile::TempDir {
    tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o700)).tempdir().unwrap()
}

async fn dev(folder: &Path, flags: &[&str]) -> (Server, String) {
    let mut command = terrace(folder);
    command.arg("dev").args(flags);
    let server = Server::start(command).await;
    let url = server.output().split("psql ").nth(1).unwrap().trim().to_owned();
    (server, url)
}

#[tokio::test]
async fn the_demo_keeps_its_data_and_its_cluster_ends_with_it() {
    let folder = private_folder();
    let (mut server, url) = dev(folder.path(), &[]).await;
    let renamed =
        server.ask(r#"mutation { updateTrees(where: {id: "yew"}, set: {name: "Old yew"}) { id } }"#).await;
    assert_eq!(renamed, json!({"data": {"updateTrees": [{"id": "yew"}]}}));
    let fsync =
        sqlx::query("show fsync").fetch_one(&mut PgConnection::connect(&url).await.unwrap()).await.unwrap();
    assert_eq!(fsync.get::<&str, _>(0), "on");
    let stranger = format!("postgres://terrace:guess@{}", url.split('@').nth(1).unwrap());
    assert_contains(&PgConnection::connect(&stranger).await.unwrap_err().to_string(), &["password"]);
    assert_contains(
        &fails(terrace(folder.path()).args(["dev", "--listen", "127.0.0.1:0"]).output().unwrap()),
        &["another `terrace dev`"],
    );

    server.signal(Signal::KILL);
    server.ended().await;
    eventually("PostgreSQL stops", async || {
        !folder.path().join(".terrace/postgres/data/postmaster.pid").exists()
    })
    .await;
    let (mut server, url) = dev(folder.path(), &[]).await;
    assert_eq!(server.ask(r#"{ tree(id: "yew") { name } }"#).await["data"]["tree"]["name"], "Old yew");
    server.signal(Signal::INT);
    assert!(server.ended().await.success());
    assert!(PgConnection::connect(&url).await.is_err());
}

#[tokio::test]
async fn a_changed_schema_is_reloaded_and_a_broken_one_is_not() {
    let folder = private_folder();
    let save = |fields: &str| {
        std::fs::write(folder.path().join("s.graphql"), format!("type Note @entity {{ id: Int! {fields} }}"))
            .unwrap()
    };
    save("");
    let (server, url) = dev(folder.path(), &["--schema", "s.graphql"]).await;
    server.ask("mutation { createNotes(input: {}) { id } }").await;
    save("text: String");
    eventually("the field is served", async || code(&server.ask("{ notes { text } }").await) == "no error")
        .await;
    save("text: Strng");
    eventually("the mistake is shown", async || server.output().contains("did you mean `String`?")).await;
    assert_eq!(
        server.ask("{ notes { id text } }").await,
        json!({"data": {"notes": [{"id": 1, "text": null}]}})
    );

    save("stars: Int!");
    eventually("the column is refused", async || server.output().contains("`@default(value: …)`")).await;
    let mend = sqlx::raw_sql("alter table note add stars int not null default 3");
    mend.execute(&mut PgConnection::connect(&url).await.unwrap()).await.unwrap();
    save("stars: Int!");
    eventually("the same text is tried again", async || {
        code(&server.ask("{ notes { stars } }").await) == "no error"
    })
    .await;
}

/// The archive holds scripts that run this machine's own programs.
#[tokio::test(flavor = "multi_thread")]
async fn a_missing_postgresql_is_downloaded_once_or_else_named() {
    let folder = tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o755)).tempdir().unwrap();
    let bin = folder.path().join("postgresql/bin");
    std::fs::create_dir_all(&bin).unwrap();
    for program in ["initdb", "postgres"] {
        std::fs::write(
            bin.join(program),
            format!("#!/bin/sh\nexec '{}' \"$@\"\n", cluster().await.0.binaries().join(program).display()),
        )
        .unwrap();
        std::fs::set_permissions(bin.join(program), PermissionsExt::from_mode(0o755)).unwrap();
    }
    let tar = [
        "-cz",
        "--no-recursion",
        "postgresql",
        "postgresql/bin",
        "postgresql/bin/initdb",
        "postgresql/bin/postgres",
    ];
    let archive =
        std::process::Command::new("tar").args(tar).current_dir(folder.path()).output().unwrap().stdout;
    let checksum = hex::encode(Sha256::digest(&archive));
    let files = axum::Router::new()
        .route("/{any}/pg.tar.gz", axum::routing::get(async move || archive))
        .route("/good/pg.tar.gz.sha256", axum::routing::get(async move || checksum))
        .route("/bad/pg.tar.gz.sha256", axum::routing::get(async || "0000"));
    let origin = crate::support::host(files).await;
    let command = |source: &str| {
        let mut command = terrace(folder.path());
        command
            .arg("dev")
            .env("TERRACE_POSTGRES_BIN", "none")
            .env("XDG_CACHE_HOME", folder.path().join("cache"));
        command
            .env("TERRACE_POSTGRES_ARCHIVE", format!("{origin}/{source}/pg.tar.gz"))
            .env("NO_PROXY", "127.0.0.1");
        command
    };
    assert_contains(
        &fails(command("bad").args(["--listen", "127.0.0.1:0"]).output().unwrap()),
        &["checksum is wrong", "Install it with", "postgresql"],
    );
    for (source, downloads) in [("good", true), ("bad", false)] {
        let mut server = Server::start(command(source)).await;
        assert_eq!(server.output().contains("being downloaded"), downloads);
        assert_eq!(
            server.ask("{ gardensAggregate { count } }").await["data"]["gardensAggregate"]["count"],
            3
        );
        server.signal(Signal::TERM);
        server.ended().await;
    }
}

/// The names of three new notes, in the order that `dev` sorts them in.
async fn sorted_notes(server: &Server) -> serde_json::Value {
    server
        .ask(r#"mutation { createNotes(input: [{id: "Zebra"}, {id: "Éclair"}, {id: "apple"}]) { id } }"#)
        .await;
    let answer = server.ask("{ notes { id } }").await;
    answer["data"]["notes"].as_array().unwrap().iter().map(|note| note["id"].clone()).collect()
}

fn folder_with_notes() -> tempfile::TempDir {
    let folder = private_folder();
    std::fs::write(folder.path().join("s.graphql"), "type Note @entity { id: String! }").unwrap();
    folder
}

async fn has_icu() -> bool {
    let query = "current_setting('server_version_num')::int >= 150000 \
                 and exists (select from pg_collation where collprovider = 'i')";
    Db::new("").await.value(query).await == "true"
}

#[tokio::test]
async fn a_new_folder_sorts_text_as_a_dictionary_does() {
    let folder = folder_with_notes();
    let (server, _) = dev(folder.path(), &["--schema", "s.graphql"]).await;
    let expected =
        if has_icu().await { ["apple", "Éclair", "Zebra"] } else { ["Zebra", "apple", "Éclair"] };
    assert_eq!(sorted_notes(&server).await, json!(expected));
    let found = server.ask(r#"{ notes(where: {id_starts_with_nocase: "éc"}) { id } }"#).await;
    assert_eq!(found["data"]["notes"], json!([{"id": "Éclair"}]));
}

#[tokio::test]
async fn a_folder_that_sorts_by_bytes_goes_on_doing_so() {
    let folder = folder_with_notes();
    drop(Cluster::start(&folder.path().join(".terrace"), Lifetime::Scratch, &[]).await.unwrap());
    let (server, _) = dev(folder.path(), &["--schema", "s.graphql"]).await;
    assert_eq!(sorted_notes(&server).await, json!(["Zebra", "apple", "Éclair"]));
}

#[tokio::test]
async fn a_folder_is_indexed_anew_after_icu_has_changed() {
    if !has_icu().await {
        return;
    }
    let folder = private_folder();
    let start = async || Cluster::start(folder.path(), Lifetime::Durable, &[]).await.unwrap();
    let cluster = start().await;
    let mut db = Db::within(&cluster, "create table note (id text primary key)").await;
    let index_file = "pg_relation_filenode('note_pkey')";
    let before = db.value(index_file).await;
    db.run("update pg_database set datcollversion = '1.0' where datcollversion is not null").await;
    drop(cluster);

    let cluster = start().await;
    db.url = cluster.url(&db.name);
    assert_ne!(db.value(index_file).await, before);
    assert_eq!(db.value("select count(*) from pg_database where datcollversion = '1.0'").await, "0");
    cluster.database("another").await.unwrap();
}
