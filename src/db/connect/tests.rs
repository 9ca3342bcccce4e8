//! What a URL and an environment come to, with no server.
