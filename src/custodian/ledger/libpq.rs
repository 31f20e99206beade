//! The connection options of PostgreSQL's own client, libpq 18, and which of them ctdap honours.
//!
//! Operators and cloud consoles write URLs for libpq. sqlx knows a few of its options, and drops
//! the rest in silence, those that ask for security among them. So each has its rule here.

use anyhow::{Result, bail, ensure};

use self::Support::{Any, Nothing, Only};

/// One option, which a URL may give and, failing that, an environment variable.
pub(super) struct ConnectionOption {
    /// As a URL spells it.
    pub name: &'static str,
    /// The variable that libpq reads, if there is one.
    pub variable: Option<&'static str>,
    support: Support,
}

/// Which values of an option are honoured.
enum Support {
    /// Every one that is well formed.
    Any,
    /// These alone. Where sqlx does not know the option, they describe what it does anyway.
    Only(&'static [&'static str]),
    /// None, with what to do instead.
    Nothing(&'static str),
}

const SSL_MODES: &[&str] = &["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const LEAVE_OUT: &str = "leave it out";
const VERIFY_INSTEAD: &str = "leave it out, and authenticate the server with sslmode=verify-full";
const USE_PASSWORD_FILE: &str = "use --database-password-file";
const USE_URL: &str = "put the service's settings in the URL";
const USE_OTHER_LOGIN: &str = "log in with a password or a client certificate";

/// Every option of libpq's, and the one that only sqlx has.
pub(super) const OPTIONS: &[ConnectionOption] = &[
    option("host", Some("PGHOST"), Any),
    option("hostaddr", Some("PGHOSTADDR"), Any),
    option("port", Some("PGPORT"), Any),
    option("dbname", Some("PGDATABASE"), Any),
    option("user", Some("PGUSER"), Any),
    option("password", Some("PGPASSWORD"), Any),
    // sqlx does read the variable PGPASSFILE.
    option("passfile", None, Nothing(USE_PASSWORD_FILE)),
    option("service", Some("PGSERVICE"), Nothing(USE_URL)),
    option("servicefile", None, Nothing(USE_URL)),
    // The session.
    option("options", Some("PGOPTIONS"), Any),
    option("application_name", Some("PGAPPNAME"), Any),
    option("fallback_application_name", None, Any),
    option("statement-cache-capacity", None, Any),
    option("client_encoding", Some("PGCLIENTENCODING"), Only(&["UTF8", "UTF-8"])),
    option("replication", None, Only(&["0", "false", "off", "no"])),
    option("min_protocol_version", Some("PGMINPROTOCOLVERSION"), Only(&["3.0"])),
    option("max_protocol_version", Some("PGMAXPROTOCOLVERSION"), Only(&["3.0", "3.2", "latest"])),
    // Choosing a server. One that takes no writes is always refused.
    option(
        "target_session_attrs",
        Some("PGTARGETSESSIONATTRS"),
        Only(&["any", "read-write", "primary"]),
    ),
    option("load_balance_hosts", Some("PGLOADBALANCEHOSTS"), Only(&["disable"])),
    // The socket.
    option("connect_timeout", Some("PGCONNECT_TIMEOUT"), Any),
    option("keepalives", None, Only(&["0"])),
    option("keepalives_idle", None, Nothing(LEAVE_OUT)),
    option("keepalives_interval", None, Nothing(LEAVE_OUT)),
    option("keepalives_count", None, Nothing(LEAVE_OUT)),
    option("tcp_user_timeout", None, Only(&["0"])),
    option("requirepeer", Some("PGREQUIREPEER"), Nothing(LEAVE_OUT)),
    // TLS, which is version 1.2 or 1.3.
    option("sslmode", Some("PGSSLMODE"), Only(SSL_MODES)),
    option("requiressl", Some("PGREQUIRESSL"), Nothing("use sslmode")),
    option("sslrootcert", Some("PGSSLROOTCERT"), Any),
    option("sslcert", Some("PGSSLCERT"), Any),
    option("sslkey", Some("PGSSLKEY"), Any),
    option("sslpassword", None, Nothing("give sslkey a key that is not encrypted")),
    option("sslcertmode", Some("PGSSLCERTMODE"), Only(&["allow"])),
    option("sslcrl", Some("PGSSLCRL"), Nothing(LEAVE_OUT)),
    option("sslcrldir", Some("PGSSLCRLDIR"), Nothing(LEAVE_OUT)),
    option("sslsni", Some("PGSSLSNI"), Only(&["1"])),
    option("sslcompression", Some("PGSSLCOMPRESSION"), Only(&["0"])),
    option("sslnegotiation", Some("PGSSLNEGOTIATION"), Only(&["postgres"])),
    option("sslkeylogfile", None, Nothing(LEAVE_OUT)),
    option(
        "ssl_min_protocol_version",
        Some("PGSSLMINPROTOCOLVERSION"),
        Only(&["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ),
    option("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION"), Only(&["TLSv1.3"])),
    // Logging in.
    option("channel_binding", Some("PGCHANNELBINDING"), Only(&["disable", "prefer"])),
    option("require_auth", Some("PGREQUIREAUTH"), Nothing(VERIFY_INSTEAD)),
    option("scram_client_key", None, Nothing(USE_OTHER_LOGIN)),
    option("scram_server_key", None, Nothing(USE_OTHER_LOGIN)),
    option("gssencmode", Some("PGGSSENCMODE"), Only(&["disable", "prefer"])),
    option("gssdelegation", Some("PGGSSDELEGATION"), Only(&["0"])),
    option("gsslib", Some("PGGSSLIB"), Nothing(USE_OTHER_LOGIN)),
    option("krbsrvname", Some("PGKRBSRVNAME"), Nothing(USE_OTHER_LOGIN)),
    option("oauth_issuer", None, Nothing(USE_OTHER_LOGIN)),
    option("oauth_client_id", None, Nothing(USE_OTHER_LOGIN)),
    option("oauth_client_secret", None, Nothing(USE_OTHER_LOGIN)),
    option("oauth_scope", None, Nothing(USE_OTHER_LOGIN)),
];

impl ConnectionOption {
    /// The option of this name. sqlx's own spellings count, since the first release took them.
    pub(super) fn named(name: &str) -> Option<&'static Self> {
        let name = match name {
            "ssl-mode" => "sslmode",
            "ssl-root-cert" | "ssl-ca" => "sslrootcert",
            "ssl-cert" => "sslcert",
            "ssl-key" => "sslkey",
            _ if name.starts_with("options[") && name.ends_with(']') => "options",
            _ => name,
        };
        OPTIONS.iter().find(|option| option.name == name)
    }

    /// The option of which `name` is probably a slip.
    pub(super) fn resembling(name: &str) -> Option<&'static Self> {
        let name = name.to_ascii_lowercase();
        let distance = |option: &&Self| strsim::osa_distance(&name, option.name);
        OPTIONS.iter().min_by_key(distance).filter(|option| distance(option) <= 2)
    }

    /// Fails unless `value` is honoured. The error names `source`, and never the value.
    pub(super) fn check(&self, source: &str, value: &str) -> Result<()> {
        match self.support {
            Any => {}
            Only(values) => ensure!(
                values.iter().any(|honoured| honoured.eq_ignore_ascii_case(value)),
                "ctdap cannot honour this value of {source}; it takes only {}",
                values.join(", ")
            ),
            Nothing(advice) => bail!("ctdap cannot honour {source}; {advice}"),
        }
        Ok(())
    }
}

const fn option(
    name: &'static str,
    variable: Option<&'static str>,
    support: Support,
) -> ConnectionOption {
    ConnectionOption { name, variable, support }
}
