//! A URL means what it means to libpq. Each case is put to Terrace and to the cluster's own psql.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;
use terrace::internal::{Cluster, Lifetime};

use crate::support::{Db, assert_contains, eventually, succeeds, terrace};

/// Each user is named for the one way in which it may log in.
const RULES: &str = "
    host all terrace 127.0.0.1/32 scram-sha-256
    host all anyhow 127.0.0.1/32 trust
    hostssl all encrypted 127.0.0.1/32 trust
    hostnossl all plain 127.0.0.1/32 trust
    host all scram 127.0.0.1/32 scram-sha-256
    host all cleartext 127.0.0.1/32 password
    hostssl all certified 127.0.0.1/32 trust clientcert=verify-full
    local all socket trust";
const SQL: &str = "
    create table item (id int primary key); grant select on item to public;
    create user anyhow; create user encrypted; create user plain; create user certified; create user socket;
    create user scram password 'p@ss:,'; create user cleartext password 'p@ss:,'";
/// The versions of psql that first knew each.
const SINCE: [(&str, u32); 5] = [
    ("require_auth", 16),
    ("sslcertmode", 16),
    ("=system", 16),
    ("load_balance_hosts", 16),
    ("sslnegotiation", 17),
];

const EC: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
const FOR_ADDRESS: &str = "subjectAltName=IP:127.0.0.1";
const AUTHORITY: &str = "basicConstraints=critical,CA:TRUE";

/// A cluster, and a home folder from which its clients run.
struct Lab {
    cluster: Cluster,
    db: Db,
    data: PathBuf,
    sockets: TempDir,
    port: String,
    version: u32,
}

impl Lab {
    async fn new() -> Self {
        let folder = TempDir::new().unwrap().keep();
        let sockets = TempDir::new().unwrap();
        fs::set_permissions(&sockets, Permissions::from_mode(0o777)).unwrap();
        let setting = format!("unix_socket_directories={}", sockets.path().display());
        let cluster = Cluster::start(&folder, Lifetime::Temporary, &[&setting]).await.unwrap();
        let mut db = Db::within(&cluster, SQL).await;
        db.url += "?sslmode=disable";
        let data = folder.join("postgres/data");
        fs::write(data.join("pg_hba.conf"), RULES).unwrap();
        let port = db.value("current_setting('port')").await;
        let version = db.value("current_setting('server_version_num')::int / 10000").await.parse().unwrap();
        let lab = Self { cluster, db, data, sockets, port, version };
        lab.reload().await;
        lab
    }

    async fn reload(&self) {
        let loaded = async || self.db.value("pg_conf_load_time()").await;
        let before = loaded().await;
        self.db.run("select pg_reload_conf()").await;
        eventually("the settings are read", async || loaded().await != before).await;
    }

    fn path(&self, name: &str) -> PathBuf {
        self.db.folder.path().join(name)
    }

    fn write(&self, name: &str, contents: &str, mode: u32) {
        fs::set_permissions(self.db.file(name, contents), Permissions::from_mode(mode)).unwrap();
    }

    fn join(&self, names: &[&str]) -> String {
        names.iter().map(|name| fs::read_to_string(self.path(name)).unwrap()).collect()
    }

    fn openssl(&self, arguments: &str) -> String {
        let mut command = Command::new("openssl");
        succeeds(command.args(arguments.split_whitespace()).current_dir(&self.db.folder).output().unwrap())
    }

    /// Makes NAME.crt and NAME.key. With no extensions, OpenSSL before 3.2 makes a certificate of version 1.
    fn issue(&self, name: &str, common_name: &str, issuer: &str, extensions: &str) {
        let key = if name.contains("rsa") { "rsa:2048" } else { EC };
        self.openssl(&format!(
            "req -new -nodes -newkey {key} -subj /CN={common_name} -keyout {name}.key -out request"
        ));
        let signer = if issuer == name {
            format!("-signkey {name}.key")
        } else {
            format!("-CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial")
        };
        self.db.file("extensions", extensions.replace(' ', "\n"));
        let extensions = if extensions.is_empty() { "" } else { "-extfile extensions" };
        let days = if name == "expired" { 0 } else { 2 };
        let hash = if name.contains("sha384") { "-sha384" } else { "-sha256" };
        self.openssl(&format!(
            "x509 -req -in request -days {days} {hash} {signer} {extensions} -out {name}.crt"
        ));
    }

    /// Has the server present these certificates, its own first, and trust `root` for its clients'.
    async fn present(&self, chain: &[&str]) {
        let certificates = chain.iter().map(|name| self.join(&[&format!("{name}.crt")])).collect();
        let key = self.join(&[&format!("{}.key", chain[0])]);
        for (name, text) in
            [("server.crt", certificates), ("server.key", key), ("root.crt", self.join(&["root.crt"]))]
        {
            let path = self.data.join(name);
            fs::write(&path, text).unwrap();
            fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
            chown(&path, Some(self.data.metadata().unwrap().uid()), None).unwrap();
        }
        fs::write(self.data.join("postgresql.auto.conf"), "ssl = on\nssl_ca_file = 'root.crt'").unwrap();
        self.reload().await;
    }

    /// A case is `NAME=value` for the environment and `key=value` for the connection, or a URL.
    fn run(&self, mut command: Command, case: &str) -> Output {
        let case =
            case.replace("{port}", &self.port).replace("{sockets}", self.sockets.path().to_str().unwrap());
        let (variables, words): (Vec<_>, Vec<_>) =
            case.split(' ').partition(|word| word.starts_with(char::is_uppercase));
        let text = words.join(" ");
        let defaults = format!("host=127.0.0.1 port={} user=anyhow", self.port);
        command.arg(if text.contains("://") { text } else { format!("{defaults} {text}") });
        command.env_clear().env("HOME", self.db.folder.path()).env("PGDATABASE", &self.db.name);
        command.envs(variables.iter().filter_map(|variable| variable.split_once('=')));
        command.current_dir(&self.db.folder).output().unwrap()
    }

    fn terrace(&self, case: &str) -> Output {
        let mut command = terrace(self.db.folder.path());
        command.args(["introspect", "--database-url"]);
        self.run(command, case)
    }

    fn psql_connects(&self, case: &str) -> bool {
        let mut command = Command::new(self.cluster.binaries().join("psql"));
        command.args(["-Xw", "-c", "select", "-d"]);
        self.run(command, case).status.success()
    }

    /// Terrace connects if `refusal` is empty, and otherwise says it.
    #[track_caller]
    fn expect_of_terrace(&self, case: &str, refusal: &str) {
        let output = self.terrace(case);
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.success(), refusal.is_empty(), "{case}: {said}");
        assert!(said.contains(refusal) && !said.contains("p@ss"), "{case}: {said}");
    }

    #[track_caller]
    fn expect(&self, cases: &[(&str, &str)]) {
        for (case, refusal) in cases {
            self.expect_of_terrace(case, refusal);
            if SINCE.iter().all(|(word, version)| !case.contains(word) || self.version >= *version) {
                assert_eq!(self.psql_connects(case), refusal.is_empty(), "psql, with {case}");
            }
        }
    }
}

#[tokio::test]
async fn certificates_are_judged_as_by_libpq() {
    let lab = Lab::new().await;
    let constrained = format!(
        "{AUTHORITY} nameConstraints=critical,permitted;DNS:ours.test,permitted;IP:127.0.0.0/255.0.0.0"
    );
    for (name, issuer, extensions) in [
        ("root", "root", AUTHORITY),
        ("stranger", "stranger", AUTHORITY),
        ("old-rsa", "old-rsa", ""),
        ("middle", "root", &format!("{AUTHORITY},pathlen:0")),
        ("too-deep", "middle", AUTHORITY),
        ("no-authority", "root", "basicConstraints=CA:FALSE"),
        ("no-extensions", "root", ""),
        ("no-signer", "root", &format!("{AUTHORITY} keyUsage=digitalSignature")),
        ("constrained", "root", &constrained),
    ] {
        lab.issue(name, name, issuer, extensions);
    }
    lab.issue("namesake", "root", "namesake", AUTHORITY);
    lab.db.file("roots.crt", lab.join(&["old-rsa.crt", "root.crt"]));
    // Only in version 1 may a root have no extensions.
    let is_version_1 = lab.openssl("x509 -in old-rsa.crt -text").contains("Version: 1");
    let of_old_root = if is_version_1 { "" } else { "may not sign" };

    // A certificate, its issuers, its extensions, and why verify-ca and verify-full refuse it.
    for (chain, extensions, by_issuer, by_name) in [
        (&["usual", "root"][..], FOR_ADDRESS, "", ""),
        (&["version-1-rsa", "old-rsa"], "", of_old_root, of_old_root),
        (&["far", "middle"], FOR_ADDRESS, "", ""),
        (&["named", "root"], "subjectAltName=DNS:db.test", "", ""),
        (&["elsewhere", "root"], "subjectAltName=IP:127.0.0.2", "", "another host"),
        (&["expired", "root"], FOR_ADDRESS, "expired", "expired"),
        (&["foreign", "stranger"], FOR_ADDRESS, "not trusted", "not trusted"),
        (&["forged", "namesake"], FOR_ADDRESS, "certificate", "certificate"),
        (&["client", "root"], "extendedKeyUsage=clientAuth", "not meant", "not meant"),
        (&["odd", "root"], "1.2.3.4=critical,ASN1:NULL", "critical", "critical"),
        (&["leaf", "no-authority"], FOR_ADDRESS, "may not sign", "may not sign"),
        (&["leaf", "no-extensions"], FOR_ADDRESS, "may not sign", "may not sign"),
        (&["leaf", "no-signer"], FOR_ADDRESS, "may not sign", "may not sign"),
        (&["leaf", "too-deep", "middle"], FOR_ADDRESS, "longer", "longer"),
        (&["within", "constrained"], "subjectAltName=DNS:db.ours.test,IP:127.0.0.1", "", ""),
        (&["without", "constrained"], "subjectAltName=DNS:yours.test", "vouch", "vouch"),
    ] {
        lab.issue(chain[0], "127.0.0.1", chain[1], extensions);
        if chain[0] == "expired" {
            // It is valid for the second in which it was made.
            tokio::time::sleep(std::time::Duration::from_millis(1100)).await;
        }
        lab.present(chain).await;
        lab.expect(&[
            ("user=encrypted", ""),
            ("sslmode=require ssl_max_protocol_version=TLSv1.2", ""),
            ("sslmode=require sslrootcert=roots.crt", by_issuer),
            ("sslmode=verify-ca sslrootcert=roots.crt", by_issuer),
            ("sslmode=verify-full sslrootcert=roots.crt", by_name),
        ]);
    }

    lab.present(&["far"]).await;
    lab.db.file("both.crt", lab.join(&["middle.crt", "root.crt"]));
    lab.expect(&[
        ("sslmode=verify-ca sslrootcert=both.crt", ""),
        ("sslmode=verify-ca sslrootcert=middle.crt", "not trusted"),
    ]);
    for extensions in ["", AUTHORITY, "basicConstraints=CA:FALSE"] {
        lab.issue("own", "*.ours.test", "own", extensions);
        lab.present(&["own"]).await;
        lab.expect(&[
            ("sslmode=verify-full sslrootcert=own.crt hostaddr=127.0.0.1 host=db.ours.test", ""),
            (
                "sslmode=verify-full sslrootcert=own.crt hostaddr=127.0.0.1 host=a.db.ours.test",
                "another host",
            ),
            ("sslmode=verify-ca sslrootcert=root.crt", "not trusted"),
        ]);
    }
}

#[tokio::test]
async fn tls_parameters_are_obeyed() {
    let lab = Lab::new().await;
    lab.expect(&[
        ("sslmode=prefer", ""),
        ("sslmode=require", "does not support TLS"),
        ("user=scram password=p@ss:, channel_binding=require", "channel binding"),
    ]);
    lab.issue("root", "root", "root", AUTHORITY);
    lab.issue("stranger", "stranger", "stranger", AUTHORITY);
    lab.issue("server-sha384", "db.test", "root", FOR_ADDRESS);
    lab.issue("client", "certified", "root", "");
    lab.present(&["server-sha384"]).await;
    lab.write("open.key", &lab.join(&["client.key"]), 0o644);
    lab.openssl("pkey -in client.key -aes128 -passout pass:word -out locked.key");
    lab.expect(&[
        ("user=encrypted sslmode=disable", "pg_hba.conf"),
        ("user=encrypted sslmode=allow", ""),
        ("user=plain sslmode=prefer", ""),
        ("user=plain sslmode=require", "pg_hba.conf"),
        ("user=plain PGSSLMODE=require", "pg_hba.conf"),
        ("sslmode=prefer sslrootcert=stranger.crt", ""),
        ("user=encrypted sslmode=prefer sslrootcert=stranger.crt", "not trusted"),
        ("sslmode=require sslrootcert=absent.crt", ""),
        ("sslmode=verify-ca sslrootcert=absent.crt", "absent.crt"),
        ("sslmode=require sslrootcert=client.key", "no certificate"),
        ("sslmode=verify-full", "not trusted"),
        ("sslrootcert=system SSL_CERT_FILE=root.crt", ""),
        ("sslrootcert=system SSL_CERT_FILE=stranger.crt", "not trusted"),
        ("sslmode=verify-full sslrootcert=stranger.crt SSL_CERT_FILE=root.crt", "not trusted"),
        ("sslmode=verify-full sslrootcert=root.crt host=db.test hostaddr=127.0.0.1 sslsni=0", ""),
        ("sslmode=verify-full sslrootcert=root.crt host='' hostaddr=127.0.0.1", "`host`"),
        ("sslmode=require ssl_min_protocol_version=TLSv1.3", ""),
        ("user=certified sslmode=require", "certificate"),
        ("user=certified sslcert=client.crt sslkey=client.key sslcertmode=require", ""),
        ("user=certified sslcert=client.crt sslkey=client.key ssl_max_protocol_version=TLSv1.2", ""),
        ("user=certified sslcert=client.crt sslkey=client.key sslcertmode=disable", "certificate"),
        ("user=certified sslcert=client.crt sslkey=open.key", "chmod"),
        ("user=certified sslcert=client.crt sslkey=root.key", "not the key"),
        ("sslcertmode=require", "sslcertmode"),
        ("user=scram password=p@ss:, channel_binding=require", ""),
        ("user=scram password=p@ss:, channel_binding=disable", ""),
        ("user=cleartext password=p@ss:, channel_binding=require", "channel binding"),
        ("channel_binding=require", "channel binding"),
        ("sslmode=require sslnegotiation=direct", if lab.version >= 17 { "" } else { "TLS" }),
    ]);

    // Where Terrace differs.
    lab.expect_of_terrace("sslcert=client.crt sslkey=locked.key sslpassword=word", "sslpassword");
    lab.expect_of_terrace("sslmode=verify-full SSL_CERT_FILE=root.crt", "");
    lab.expect_of_terrace(
        "sslmode=verify-ca host=other.test hostaddr=127.0.0.1 SSL_CERT_FILE=root.crt",
        "another host",
    );
    let inline = lab.join(&["root.crt"]).replace(' ', "%20").replace('\n', "%0A");
    lab.expect_of_terrace(
        &format!("postgres://anyhow@127.0.0.1:{{port}}?ssl-mode=verify-full&ssl-ca={inline}"),
        "",
    );

    lab.db.file("index", "");
    lab.db.file(
        "ca.conf",
        "[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=2",
    );
    let authority = |name: &str, action: &str| {
        lab.openssl(&format!("ca -config ca.conf -cert {name}.crt -keyfile {name}.key {action}"))
    };
    authority("root", "-gencrl -out empty.crl");
    authority("stranger", "-gencrl -out stranger.crl");
    authority("root", "-revoke server-sha384.crt");
    fs::create_dir(lab.path("lists")).unwrap();
    authority("root", "-gencrl -out lists/revoked.crl");
    lab.openssl("rehash lists");
    lab.expect(&[
        ("sslmode=require sslrootcert=root.crt sslcrl=empty.crl", ""),
        ("sslmode=require sslrootcert=root.crt sslcrl=stranger.crl", "revocation list"),
        ("sslmode=require sslrootcert=root.crt sslcrl=lists/revoked.crl", "revoked"),
        ("sslmode=require sslrootcert=root.crt sslcrldir=lists", "revoked"),
    ]);

    fs::create_dir(lab.path(".postgresql")).unwrap();
    for (from, to) in
        [("root.crt", "root.crt"), ("client.crt", "postgresql.crt"), ("client.key", "postgresql.key")]
    {
        fs::copy(lab.path(from), lab.path(".postgresql").join(to)).unwrap();
    }
    lab.expect(&[("user=certified sslmode=verify-full", "")]);
    fs::copy(lab.path("stranger.crt"), lab.path(".postgresql/root.crt")).unwrap();
    lab.expect(&[("sslmode=require", "not trusted")]);
}

#[tokio::test]
async fn hosts_and_passwords_are_found_as_by_libpq() {
    let lab = Lab::new().await;
    lab.write(".pgpass", "other:*:*:*:wrong\n127.0.0.1:*:*:scram:p@ss\\:,\n", 0o600);
    lab.write("open", "*:*:*:*:p@ss\\:,\n", 0o644);
    lab.db.file(".pg_service.conf", format!("[mine]\nhost=127.0.0.1\nport={}\nuser=scram\n", lab.port));
    let owner = lab.data.metadata().unwrap().uid().to_string();
    let owner = succeeds(Command::new("id").args(["-nu", &owner]).output().unwrap());
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let several = format!("postgres://anyhow@{closed},127.0.0.1:{{port}}");
    lab.expect(&[
        ("postgres://socket@?host={sockets}&port={port}&sslmode=require", ""),
        ("postgres:// PGHOST={sockets} PGPORT={port} PGUSER=socket", ""),
        (&format!("user=socket host={{sockets}} requirepeer={}", owner.trim()), ""),
        ("user=socket host={sockets} requirepeer=somebody", "requirepeer"),
        ("host=127.0.0.1,{sockets} user=socket", "pg_hba.conf"),
        ("host=localhost keepalives_idle=5 keepalives_count=2 tcp_user_timeout=9000", ""),
        (&several, ""),
        (&format!("{several}?load_balance_hosts=random"), ""),
        (&format!("{several}?target_session_attrs=read-write"), ""),
        ("target_session_attrs=primary", ""),
        ("target_session_attrs=prefer-standby", ""),
        ("target_session_attrs=standby", "not a standby"),
        ("target_session_attrs=read-only", "not read-only"),
        ("target_session_attrs=read-only options=-cdefault_transaction_read_only=on", ""),
        ("target_session_attrs=read-write PGOPTIONS=-cdefault_transaction_read_only=on", "is read-only"),
        ("postgres://scram:p%40ss:,@127.0.0.1:{port}", ""),
        ("user=scram", ""),
        ("user=scram password=wrong", "password authentication failed"),
        ("user=scram passfile=open", "is ignored"),
        ("user=cleartext", "none is given"),
        ("user=cleartext PGPASSWORD=p@ss:,", ""),
        ("postgres://?service=mine", ""),
        ("postgres:// PGSERVICE=absent", "absent"),
        ("user=scram require_auth=scram-sha-256", ""),
        ("user=cleartext password=p@ss:, require_auth=!password", "require_auth"),
        ("require_auth=scram-sha-256", "require_auth"),
        ("require_auth=none", ""),
        ("gssencmode=require", "gssencmode"),
    ]);
    let output = lab.terrace("postgres://scram:p@ss:,@127.0.0.1:{port}?schema=public");
    assert_contains(&String::from_utf8_lossy(&output.stderr), &["warning: `schema`"]);
    succeeds(output);
}

#[tokio::test]
async fn tables_are_found_as_the_roles_of_a_noinherit_login_would() {
    let mut db = Db::new(
        r#"create role path_reader; create role path_login login noinherit password 'p' in role path_reader;
        create schema closed; create schema "My, ""App"""; grant usage on schema "My, ""App""" to path_reader;
        create table closed.item (id int primary key, hidden int);
        create table "My, ""App""".item (id int primary key, wanted int);
        create table public.item (id int primary key, shadowed int);
        grant select on "My, ""App""".item to path_reader; grant create on schema public to path_login;
        alter role path_login set search_path = "$user", closed, "My, ""App""", public"#,
    )
    .await;
    db.url += "?user=path_login&password=p";
    let item = "type Item @entity { id: Int! wanted: Int }";
    succeeds(db.terrace("check", item, &[]));
    let mut introspect = terrace(db.folder.path());
    assert_contains(
        &succeeds(introspect.args(["introspect", "--database-url", &db.url]).output().unwrap()),
        &["wanted: Int"],
    );
    let migrated = succeeds(db.terrace("migrate", &format!("{item} type Note @entity {{ id: Int! }}"), &[]));
    assert_contains(&migrated.replace('"', ""), &["create table public.note"]);
}
