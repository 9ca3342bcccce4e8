//! `terrace dev` and its private cluster.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::process::Signal;
use serde_json::json;
use sha2::{Digest, Sha256};
use sqlx::{Connection, PgConnection, Row};

use crate::support::{Server, assert_contains, cluster, code, eventually, fails, terrace};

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
    eventually("the column is refused", async || server.output().contains("run by hand")).await;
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
