//! The commands' flags, variables and messages.

use std::process::Command;

use crate::support::{Db, PETS, PETS_SQL, Server, assert_contains, code, fails, succeeds, terrace};

#[tokio::test]
async fn check_names_each_link_without_an_index_and_its_advice_works() {
    let db = Db::new(PETS_SQL).await;
    let advice = r#"create index on "public"."badge" ("owner");"#;
    assert_contains(
        &String::from_utf8(db.terrace("check", PETS, &[]).stderr).unwrap(),
        &["`Owner.badge` has no index", advice],
    );
    db.run(advice).await;
    assert_contains(&succeeds(db.terrace("check", PETS, &[])), &["matches the database", "Warnings: 0"]);
}

#[tokio::test]
async fn every_flag_is_also_a_variable() {
    let db = Db::new(PETS_SQL).await;
    let mut command = terrace(db.folder.path());
    command
        .arg("serve")
        .envs([("TERRACE_SCHEMA", &*db.file("s.graphql", PETS)), ("TERRACE_DATABASE_URL", &db.url)]);
    command.envs([
        ("DATABASE_URL", "postgres://127.0.0.1:1/ignored"),
        ("TERRACE_MAX_FIRST", "2"),
        ("TERRACE_NO_GRAPHIQL", "1"),
    ]);
    let server = Server::start(command).await;
    assert_eq!(code(&server.ask("{ pets(first: 3) { id } }").await), "LIMIT_EXCEEDED");
    assert_eq!(server.ask("{ pets { id } }").await["data"]["pets"].as_array().unwrap().len(), 2);
    assert_eq!(server.get("/").send().await.unwrap().status(), 404);
}

#[tokio::test]
async fn a_failure_is_one_clear_message_with_no_password() {
    let db = Db::new(PETS_SQL).await;
    let run = |arguments: &str| fails(terrace(db.folder.path()).args(arguments.split(' ')).output().unwrap());
    db.file("s.graphql", PETS);
    assert_contains(&run("check --schema none.graphql"), &["cannot read the schema none.graphql"]);
    for url in [
        "postgres://me:hunter2@127.0.0.1:1/db",
        "mysql://me:hunter2@127.0.0.1/db",
        "postgres://me:hunter2@127.0.0.1:port/db",
    ] {
        let said = run(&format!("serve --schema s.graphql --database-url {url}"));
        assert!(said.lines().count() == 1 && !said.contains("hunter2"), "{said}");
    }
    assert_contains(
        &fails(db.terrace("serve", PETS, &["--jwt-secret", "short", "--listen", "127.0.0.1:0"])),
        &["at least 32"],
    );
    assert_contains(&fails(db.terrace("explain", PETS, &["{ nope }"])), &["1:3: ", "nope"]);
    let help = succeeds(
        terrace(db.folder.path())
            .args(["serve", "--help"])
            .env("DATABASE_URL", "postgres://me:hunter2@h/db")
            .output()
            .unwrap(),
    );
    assert!(help.contains("TERRACE_MAX_ROWS") && !help.contains("hunter2"), "{help}");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    let folder = tempfile::tempdir().unwrap();
    let script = |shell| succeeds(terrace(folder.path()).args(["completions", shell]).output().unwrap());
    for shell in ["zsh", "fish"] {
        assert_contains(&script(shell), &["print-schema", "graphiql-assets"]);
    }
    std::fs::write(folder.path().join("terrace.bash"), script("bash")).unwrap();
    let press_tab = r#"source ./terrace.bash
        COMP_WORDS=(terrace serve --allow-w) COMP_CWORD=2
        _terrace terrace --allow-w serve
        echo "${COMPREPLY[@]}""#;
    let completed = Command::new("bash").args(["-c", press_tab]).current_dir(folder.path()).output().unwrap();
    assert_eq!(succeeds(completed), "--allow-writes\n");
}
