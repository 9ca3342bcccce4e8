//! What a URL and an environment come to, with no server.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use super::startup::{Methods, Startup};
use super::tls::Mode;
use super::{Target, password_file, split_urls};

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Target, String> {
    let environment = |name: &str| {
        let mut all = variables.iter().chain(&[("PGUSER", "me")]);
        all.find(|(key, _)| *key == name).map(|(_, value)| (*value).to_owned())
    };
    Target::parse_in(text, &environment)
}

/// `user:password@address/database options`
fn summary(text: &str, variables: &[(&str, &str)]) -> String {
    let target = parse(text, variables).unwrap_or_else(|error| panic!("{text}: {error}"));
    let settings = &target.settings;
    let password = settings.password.as_deref().unwrap_or_default();
    let options = settings.options.as_deref().unwrap_or_default();
    let all = format!("{}:{password}@{}/{} {options}", settings.user, target.address(), settings.database);
    all.trim_end().to_owned()
}

#[test]
fn both_forms_are_read() {
    for (text, expected) in [
        ("postgres://h", "me:@h:5432/me"),
        ("postgresql://u:p%2F%40@h:1/d%20b", "u:p/@@h:1/d b"),
        ("postgres://u:a?b#c,d:e@h/d", "u:a?b#c,d:e@h:5432/d"),
        ("postgres://u:p@ss@h/d?application_name=a@b", "u:p@ss@h:5432/d"),
        ("postgres://u:100%@h", "u:100%@h:5432/u"),
        ("postgres://h?user=a@b", "a@b:@h:5432/a@b"),
        ("postgres://a:1,[::1],c:3/d", "me:@a:1,[::1]:5432,c:3/d"),
        ("postgres:///d?host=a,b&port=7", "me:@a:7,b:7/d"),
        ("postgres://u@/d?host=/run/pg", "u:@/run/pg:5432/d"),
        ("postgres://%2Frun%2Fpg:9/d", "me:@/run/pg:9/d"),
        ("postgres://a/b?host=c&dbname=d&password=x+y&", "me:x+y@c:5432/d"),
        ("postgres://?hostaddr=127.0.0.1", "me:@127.0.0.1:5432/me"),
        ("postgres://h?options=-c%20timezone%3DGMT+5", "me:@h:5432/me -c timezone=GMT+5"),
        ("postgres://h?options=-ctimezone%3DGMT+5", "me:@h:5432/me -ctimezone=GMT+5"),
        ("postgres://h?options=-c+a%3D%2B1+-c+b=2", "me:@h:5432/me -c a=+1 -c b=2"),
        ("postgres://h?options[a]=b+c&options=-e", r"me:@h:5432/me -e -c a=b\ c"),
        (r" host = h port=1 password='a \'b' dbname=c\ d ", "me:a 'b@h:1/c d"),
        ("host=h dbname='' user=ü", "ü:@h:5432/ü"),
    ] {
        assert_eq!(summary(text, &[]), expected, "{text}");
    }
}

#[test]
fn the_url_comes_before_its_service_and_that_before_the_environment() {
    let folder = tempfile::tempdir().unwrap();
    let services = "[other]\nnonsense\n[mine]\n# A remark.\nhost=service\n port=2\n\n[last]\nuser=x\n";
    fs::write(folder.path().join(".pg_service.conf"), services).unwrap();
    let home = folder.path().to_str().unwrap();
    let variables =
        [("HOME", home), ("PGHOST", "env"), ("PGPORT", "3"), ("PGPASSWORD", "p"), ("PGOPTIONS", "-e")];
    for (text, expected) in [
        ("postgres://", "me:p@env:3/me -e"),
        ("service=mine", "me:p@service:2/me -e"),
        ("postgres://url?service=mine", "me:p@url:2/me -e"),
        ("postgres://u@url?use_environment=false", "u:@url:5432/u"),
    ] {
        assert_eq!(summary(text, &variables), expected, "{text}");
    }
    assert!(parse("service=other", &variables).is_err_and(|error| error.contains("line 2")));
    assert!(parse("service=absent", &variables).is_err());
}

#[test]
fn each_way_to_ask_for_tls_is_obeyed() {
    for (query, expected) in [
        ("", Mode::Prefer),
        ("ssl-mode=VERIFY-CA", Mode::VerifyCa),
        ("ssl=true", Mode::Require),
        ("requiressl=1", Mode::Require),
        ("sslmode=verify-full&ssl=true", Mode::VerifyFull),
        ("sslmode=require&ssl=false", Mode::Require),
        ("sslaccept=strict&sslmode=require", Mode::VerifyFull),
        ("sslrootcert=system", Mode::VerifyFull),
    ] {
        assert_eq!(
            parse(&format!("postgres://h?{query}"), &[]).unwrap().settings.tls.mode,
            expected,
            "{query}"
        );
    }
    for variable in [("PGSSLMODE", "require"), ("PGREQUIRESSL", "1")] {
        assert_eq!(parse("host=h", &[variable]).unwrap().settings.tls.mode, Mode::Require);
    }
}

#[test]
fn what_cannot_be_obeyed_is_refused_in_one_line_with_no_password() {
    let queries = [
        ("sslmode=", "sslmode"),
        ("sslmode", "key=value"),
        ("sslmode=no-verify", "sslmode"),
        ("SSLMode=require", "security"),
        ("slmode=require", "security"),
        ("channelBinding=require", "security"),
        ("ssl=perhaps", "security"),
        ("sslrootcert=system&sslmode=require", "verify-full"),
        ("sslnegotiation=direct", "sslmode=require"),
        ("ssl_max_protocol_version=TLSv1.1", "TLSv1.2"),
        ("gssencmode=require", "gssencmode"),
        ("oauth_client_secret=hunter2", "not supported"),
        ("require_auth=md5,!none", "require_auth"),
        ("require_auth=md5,md5", "require_auth"),
        ("target_session_attrs=master", "target_session_attrs"),
        ("connect_timeout=soon", "connect_timeout"),
        ("port=1,2", "one port"),
        ("hostaddr=h", "hostaddr"),
        ("options=%00", "escape"),
    ];
    let urls = queries.map(|(query, cause)| (format!("postgres://u:hunter2@h/d?{query}"), cause));
    let texts = [
        ("", "looks like"),
        ("mysql://u:hunter2@h/d?a=b", "looks like"),
        ("postgres://u:hunter2/x@h/d", "port"),
        ("postgres://u:a@b?hunter2@h/d", "key=value"),
        ("postgres://[::1/d", "IPv6"),
        ("password=a hunter2", "looks like"),
        ("password=a hunter2=b", "after the password"),
        ("password='hunter2", "quote"),
        ("Host=h;Password=hunter2", "`Host`"),
    ];
    for (text, cause) in urls.iter().map(|(url, cause)| (url.as_str(), *cause)).chain(texts) {
        let Err(error) = parse(text, &[]) else { panic!("{text} is accepted") };
        assert!(
            error.contains(cause) && !error.contains("hunter2") && !error.contains('\n'),
            "{text}: {error}"
        );
    }
}

#[test]
fn parameters_of_other_clients_get_a_warning() {
    let target = parse("postgres://h?schema=a&connection_limit=5&pgbouncer=true", &[]).unwrap();
    assert!(target.names_pooler());
    assert!(matches!(target.warnings(), [schema, _] if schema.contains("`schema`")));
    let target = parse("postgres://h?sslmode=require&sslrootcert=/no/such/file", &[]).unwrap();
    assert!(target.warnings()[0].contains("not checked"));
}

#[test]
fn a_password_that_was_not_escaped_stays_out_of_messages() {
    for text in ["postgres://h?password=a&hunter2", "postgres://u:a@hunter2/b@h/d"] {
        let target = parse(text, &[]).unwrap();
        assert!(!format!("{} {:?}", target.address(), target.warnings()).contains("hunter2"), "{text}");
    }
}

#[test]
fn a_list_splits_only_where_a_url_begins() {
    let list = "postgres://u:a,b@h,g/d, postgresql://k";
    assert_eq!(split_urls(list), ["postgres://u:a,b@h,g/d", "postgresql://k"]);
    assert_eq!(split_urls("host=a,b"), ["host=a,b"]);
    assert!(split_urls("").is_empty());
}

#[test]
fn the_first_matching_line_of_a_private_password_file_is_used() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let lines = "#*:*:*:*:remark\nh:1:d:u:exact:more\r\n\\:\\:1:*:*:*:a\\:b\\\\\nlocalhost:*:*:*:local\n\\*:*:*:*:star\n*:*:*:u:any";
    fs::write(&file, lines).unwrap();
    let find = |text: &str| {
        let target = parse(text, &[]).unwrap();
        let found = password_file::find(file.path(), &target.hosts[0], "d", &target.settings.user);
        found.map(|bytes| String::from_utf8(bytes).unwrap())
    };
    for (text, expected) in [
        ("postgres://u@h:1", Some("exact")),
        ("postgres://u@h:2", Some("any")),
        ("postgres://[::1]", Some("a:b\\")),
        ("host=/var/run/postgresql", Some("local")),
        ("postgres://h:1", None),
    ] {
        assert_eq!(find(text).as_deref(), expected, "{text}");
    }
    fs::set_permissions(&file, Permissions::from_mode(0o640)).unwrap();
    assert_eq!(find("postgres://u@h:1"), None);
}

#[test]
fn a_login_is_followed_however_its_bytes_arrive() {
    let bytes = b"R\0\0\0\x08\0\0\0\x03R\0\0\0\x08\0\0\0\0K\0\0\0\x0c\0\0\x01\x02keysZ\0\0\0\x05I";
    for size in 1..=bytes.len() {
        for (list, is_allowed) in
            [("password", true), ("!none", true), ("!password", false), ("none,md5", false)]
        {
            let mut startup = Startup::new(Methods::parse(Some(list)).unwrap());
            bytes.chunks(size).for_each(|chunk| startup.observe(chunk));
            assert_eq!((startup.process_id, startup.is_finished), (258, true));
            assert_eq!(startup.violation.is_none(), is_allowed, "{list}");
        }
    }
}

#[tokio::test]
async fn a_silent_server_is_a_timeout() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgres://{}?connect_timeout=1", listener.local_addr().unwrap());
    let outcome = parse(&url, &[]).unwrap().connect().await;
    assert!(outcome.is_err_and(|error| error.is_timeout() && error.sqlstate().is_none()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_knows_its_process_and_its_server() {
    use crate::cluster::{Cluster, Lifetime, isolated};

    let folder = tempfile::tempdir().unwrap().keep();
    let cluster = Cluster::start(&folder, Lifetime::Temporary, &[]).await.unwrap();
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let url = isolated(&cluster.url("postgres")).replace('@', &format!("@{closed},"));
    let connected = Target::parse(&url).unwrap().connect().await.unwrap();
    tokio::spawn(connected.driver);
    let row = connected.client.query_typed_one("select pg_backend_pid()", &[]).await.unwrap();
    assert_eq!(row.get::<_, i32>(0), connected.process_id);
    assert!(url.contains(&format!(",{}/", connected.server.address())));
    assert!(connected.server.connect().await.is_ok());
    let absent = Target::parse(&format!("{url}&dbname=absent")).unwrap().connect().await;
    assert!(absent.is_err_and(|error| error.sqlstate() == Some("3D000")));
}
