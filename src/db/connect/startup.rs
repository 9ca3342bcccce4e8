//! Reads along as the server answers a login, for what the driver does not tell: the process id, and
//! the way of authenticating. One that `require_auth` forbids is stopped before a password is sent.

const METHODS: [&str; 7] = ["none", "password", "md5", "gss", "sspi", "scram-sha-256", "oauth"];

/// A message's type, and its length.
const HEADER_BYTES: usize = 5;
const AUTHENTICATION: u8 = b'R';
const BACKEND_KEY_DATA: u8 = b'K';
const READY_FOR_QUERY: u8 = b'Z';

const AUTHENTICATION_OK: i32 = 0;
const CLEARTEXT_PASSWORD: i32 = 3;
const MD5_PASSWORD: i32 = 5;
const SASL: i32 = 10;

/// The ways of authenticating that `require_auth` allows.
#[derive(Clone)]
pub struct Methods(Vec<&'static str>);

impl Methods {
    pub fn parse(list: Option<&str>) -> Result<Self, String> {
        let Some(list) = list else { return Ok(Self(METHODS.into())) };
        let is_negated = list.starts_with('!');
        let mut named = Vec::new();
        for entry in list.split(',') {
            let name = entry.strip_prefix('!').unwrap_or(entry);
            if entry.starts_with('!') != is_negated || !METHODS.contains(&name) || named.contains(&name) {
                let methods = METHODS.join(", ");
                return Err(format!(
                    "require_auth lists some of {methods}: each once, and all or none after `!`"
                ));
            }
            named.push(name);
        }
        Ok(Self(METHODS.into_iter().filter(|method| named.contains(method) != is_negated).collect()))
    }
}

pub struct Startup {
    allowed: Methods,
    /// The start of a message that has not all arrived.
    partial: Vec<u8>,
    pub asked_for_password: bool,
    pub is_authenticated: bool,
    pub is_finished: bool,
    pub process_id: i32,
    pub violation: Option<String>,
}

impl Startup {
    pub fn new(allowed: Methods) -> Self {
        Self {
            allowed,
            partial: Vec::new(),
            asked_for_password: false,
            is_authenticated: false,
            is_finished: false,
            process_id: 0,
            violation: None,
        }
    }

    pub fn observe(&mut self, bytes: &[u8]) {
        self.partial.extend_from_slice(bytes);
        while let [kind, rest @ ..] = self.partial.as_slice()
            && let Some(length) = rest.first_chunk().map(|length| u32::from_be_bytes(*length) as usize)
            && rest.len() >= length
        {
            let number = self.partial[HEADER_BYTES..].first_chunk().map(|number| i32::from_be_bytes(*number));
            match (*kind, number) {
                (AUTHENTICATION, Some(request)) => self.authenticate(request),
                (BACKEND_KEY_DATA, Some(process_id)) => self.process_id = process_id,
                (READY_FOR_QUERY, _) => self.is_finished = true,
                _ => {}
            }
            self.partial.drain(..=length);
        }
    }

    fn authenticate(&mut self, request: i32) {
        self.is_authenticated = request == AUTHENTICATION_OK;
        let method = match request {
            AUTHENTICATION_OK if !self.asked_for_password => "none",
            CLEARTEXT_PASSWORD => "password",
            MD5_PASSWORD => "md5",
            SASL => "scram-sha-256",
            // A later step of an exchange, or a method that the driver itself refuses.
            _ => return,
        };
        self.asked_for_password = request != AUTHENTICATION_OK;
        if !self.allowed.0.contains(&method) {
            self.violation =
                Some(format!("the server's way to authenticate is `{method}`, which require_auth forbids"));
        }
    }
}
