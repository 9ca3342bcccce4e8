//! A database for each test, in one cluster that ends with the test process.

mod relay;
mod server;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, Row};
use tempfile::TempDir;
use terrace::internal::{Cluster, Lifetime};
use terrace::{Caller, Config, Engine, ReadForm, Request, Schema};
use tokio::sync::OnceCell;

pub use relay::{Bouncer, Relay};
pub use server::{Server, client};

pub const DEMO: &str = include_str!("../../../schema/garden.graphql");

/// Owners with pets and badges. Owner 2 has several badges, and badge 8 has no owner.
pub const PETS: &str = r#"
    type Owner @entity { id: Int! name: String! total: Int!
      pets: [Pet!]! @derivedFrom(field: "owner")  badge: Badge @derivedFrom(field: "owner") }
    type Pet @entity { id: Int! cost: Int! owner: Owner! }
    type Badge @entity { id: Int! owner: Owner! }
    type Nap @entity { id: Int! slept: String }"#;
pub const PETS_SQL: &str = "
    create table owner (id int primary key, name text not null, total int not null);
    create table pet (id int primary key, cost int not null, owner int not null);
    create table badge (id int primary key, owner int not null);
    create index on pet (owner);
    insert into owner select n, 'owner ' || n, 100 from generate_series(1, 20) n;
    insert into pet select n, 1, (n - 1) / 100 + 1 from generate_series(1, 2000) n;
    insert into badge values (1, 1), (2, 2), (3, 2), (7, 3), (8, 999);
    create view nap as select n as id, pg_sleep(n)::text as slept from generate_series(1, 60) n";

pub async fn cluster() -> &'static (Cluster, PathBuf) {
    static CLUSTER: OnceCell<(Cluster, PathBuf)> = OnceCell::const_new();
    let start = async || {
        let folder = TempDir::new().unwrap().keep();
        let settings = ["log_line_prefix=%d ", "max_connections=500"];
        (Cluster::start(&folder, Lifetime::Temporary, &settings).await.unwrap(), folder.join("log"))
    };
    CLUSTER.get_or_init(start).await
}

pub struct Db {
    pub name: String,
    pub url: String,
    /// For the test's files.
    pub folder: TempDir,
}

impl Db {
    pub async fn new(sql: &str) -> Self {
        Self::within(&cluster().await.0, sql).await
    }

    pub async fn within(cluster: &Cluster, sql: &str) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("test{}", COUNT.fetch_add(1, Ordering::Relaxed));
        let db = Self { url: cluster.database(&name).await.unwrap(), name, folder: TempDir::new().unwrap() };
        db.run(sql).await;
        db
    }

    pub async fn demo() -> Self {
        Self::new(concat!(
            include_str!("../../../migrations/0001_tables.sql"),
            include_str!("../../../migrations/0003_search.sql"),
            include_str!("../../../migrations/0002_rows.sql")
        ))
        .await
    }

    /// With the tables that `terrace migrate` makes for `sdl`.
    pub async fn migrated(sdl: &str) -> Self {
        let db = Self::new("").await;
        succeeds(db.terrace("migrate", sdl, &[]));
        db
    }

    pub fn port(&self) -> u16 {
        reqwest::Url::parse(&self.url).unwrap().port().unwrap()
    }

    /// Has later connections go to another port.
    pub fn go_through(&mut self, port: u16) {
        self.url = self.url.replace(&format!(":{}/", self.port()), &format!(":{port}/"));
    }

    pub async fn connect(&self) -> PgConnection {
        PgConnection::connect(&self.url).await.unwrap()
    }

    pub async fn run(&self, sql: &str) {
        self.connect().await.execute(AssertSqlSafe(sql)).await.unwrap();
    }

    /// The first column of the first row, as text.
    pub async fn value(&self, sql: &str) -> String {
        let row =
            self.connect().await.fetch_one(AssertSqlSafe(format!("select ({sql})::text"))).await.unwrap();
        row.get::<Option<String>, _>(0).unwrap_or_default()
    }

    /// How many of this database's sessions meet a condition on `pg_stat_activity`.
    pub async fn sessions(&self, condition: &str) -> usize {
        self.value(&format!(
            "select count(*) from pg_stat_activity where datname = current_database() and {condition}"
        ))
        .await
        .parse()
        .unwrap()
    }

    /// A new role that has been granted each of `privileges`, such as `select on book`.
    pub async fn role_with(&self, privileges: &[&str]) -> Caller {
        let role = format!("{}_role", self.name);
        let grants: String =
            privileges.iter().map(|privilege| format!("; grant {privilege} to {role}")).collect();
        self.run(&format!("create role {role}{grants}")).await;
        Caller::new(role, &serde_json::json!({}))
    }

    /// Runs `sql` in another transaction, which commits once `request` waits for it.
    pub async fn race<T>(&self, sql: &str, request: impl Future<Output = T>) -> T {
        let mut rival = self.connect().await;
        rival.execute(AssertSqlSafe(format!("begin; {sql}"))).await.unwrap();
        let commit = async {
            eventually("the request waits", async || self.sessions("wait_event_type = 'Lock'").await == 1)
                .await;
            rival.execute("commit").await.unwrap();
        };
        tokio::join!(request, commit).0
    }

    pub async fn engine(&self, sdl: &str) -> Engine {
        self.engine_with(sdl, |_| {}).await
    }

    /// One that reads level by level, and one that reads in one round trip.
    pub async fn engines(&self, sdl: &str) -> [Engine; 2] {
        [
            self.engine_with(sdl, |config| config.read_form = ReadForm::Levels).await,
            self.engine_with(sdl, |config| config.read_form = ReadForm::OneTrip).await,
        ]
    }

    pub async fn engine_with(&self, sdl: &str, change: impl FnOnce(&mut Config)) -> Engine {
        let mut config = Config::default();
        config.allow_writes = true;
        change(&mut config);
        let connected = async { Engine::connect(Schema::parse(sdl)?, &self.url, config).await };
        connected.await.unwrap_or_else(|error| panic!("{error}"))
    }

    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.folder.path().join(name);
        std::fs::write(&path, contents).unwrap();
        path.display().to_string()
    }

    /// Runs a command that takes a schema and a database.
    pub fn terrace(&self, command: &str, sdl: &str, more: &[&str]) -> Output {
        let schema = self.file("schema.graphql", sdl);
        terrace(self.folder.path())
            .args([command, "--schema", &schema, "--database-url", &self.url])
            .args(more)
            .output()
            .unwrap()
    }

    pub async fn serve(&self, sdl: &str, flags: &[&str]) -> Server {
        let mut command = terrace(self.folder.path());
        command
            .args(["serve", "--schema", &self.file("schema.graphql", sdl), "--database-url", &self.url])
            .args(flags);
        Server::start(command).await
    }

    /// Has PostgreSQL log the statements of this database's new sessions, and reads that log.
    pub async fn log(&self) -> Log {
        self.run(&format!("alter database {} set log_statement = 'all'", self.name)).await;
        let mut file = std::fs::File::open(&cluster().await.1).unwrap();
        std::io::Seek::seek(&mut file, std::io::SeekFrom::End(0)).unwrap();
        Log { file, prefix: format!("{} LOG:  execute ", self.name) }
    }
}

pub struct Log {
    file: std::fs::File,
    prefix: String,
}

impl Log {
    /// The names of the prepared statements that were run since the last call.
    pub fn statements(&mut self) -> Vec<String> {
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut self.file, &mut bytes).unwrap();
        let text = String::from_utf8_lossy(&bytes);
        text.lines()
            .filter_map(|line| Some(line.strip_prefix(&self.prefix)?.split_once(':')?.0.to_owned()))
            .collect()
    }
}

pub fn terrace(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_terrace"));
    command.current_dir(folder).env_remove("DATABASE_URL");
    command
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn succeeds(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The standard error of a command that must fail.
#[track_caller]
pub fn fails(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1), "{}", String::from_utf8_lossy(&output.stdout));
    String::from_utf8(output.stderr).unwrap()
}

pub fn json(response: &terrace::Response) -> Value {
    serde_json::from_slice(response.as_bytes()).unwrap()
}

/// The whole response.
pub async fn ask(engine: &Engine, request: impl Into<Request>) -> Value {
    json(&engine.execute(request).await)
}

/// The data of a request that must have no error.
pub async fn data(engine: &Engine, request: impl Into<Request>) -> Value {
    let request = request.into();
    engine.query(request.clone()).await.unwrap_or_else(|error| panic!("{error} in {request:?}"))
}

/// Likewise, for a caller.
pub async fn data_as(engine: &Engine, caller: &Caller, query: &str) -> Value {
    engine.as_caller(caller.clone()).query(query).await.unwrap_or_else(|error| panic!("{error} in {query}"))
}

/// The names of the fields or input fields of a type in the API.
pub async fn fields_of(engine: &Engine, ty: &str) -> Vec<String> {
    let query = format!(r#"{{ __type(name: "{ty}") {{ fields {{ name }} inputFields {{ name }} }} }}"#);
    let ty = &data(engine, query).await["__type"];
    let fields = ["fields", "inputFields"].into_iter().filter_map(|key| ty[key].as_array()).flatten();
    fields.map(|field| field["name"].as_str().unwrap().to_owned()).collect()
}

/// The code of a response's first error.
pub fn code(response: &Value) -> &str {
    response["errors"][0]["extensions"]["code"].as_str().unwrap_or("no error")
}

pub fn message(response: &Value) -> &str {
    response["errors"][0]["message"].as_str().unwrap_or("no error")
}

#[track_caller]
pub fn assert_contains(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

/// Waits for something that must come true. The time is only there to end a test that has failed.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !holds().await {
        assert!(began.elapsed() < Duration::from_secs(20), "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(30)).await;
    }
}

/// A seeded source of choices (SplitMix64).
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }

    pub fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub fn pick<'i, T>(&mut self, items: &'i [T]) -> &'i T {
        &items[self.below(items.len())]
    }
}

/// How many cases a property gets: `usual`, or `PROPTEST_CASES` for a longer search.
pub fn cases(usual: u64) -> u64 {
    std::env::var("PROPTEST_CASES").map_or(usual, |count| count.parse().unwrap())
}

/// Serves `router` on the loopback address for as long as the test runs, and returns its origin.
pub async fn host(router: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, router).into_future());
    origin
}

/// A streaming replica in `folder` of the cluster in `primary_folder`.
pub async fn replica_of(primary: &Cluster, primary_folder: &Path, folder: &Path, setting: &str) -> Cluster {
    let mut backup = Command::new(primary.binaries().join("pg_basebackup"));
    backup
        .args(["-R", "-N", "-c", "fast", "-d", &primary.url("postgres"), "-D"])
        .arg(folder.join("postgres/data"));
    succeeds(backup.output().unwrap());
    std::fs::copy(primary_folder.join("password"), folder.join("password")).unwrap();
    Cluster::start(folder, Lifetime::Scratch, &[setting]).await.unwrap()
}
