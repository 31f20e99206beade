//! A real daemon, and plain HTTPS to it.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::Arc;

use ctdap::client::tls::{PinVerifier, pinned};
use ctdap::protocol::PublicKey;
use ctdap::protocol::card::SignedCard;
use ctdap::protocol::entry::Entry;
use ctdap::protocol::receipt::Receipt;
use ctdap::system::files::read_json;
use reqwest::blocking::Client;
use serde_json::{Value, json};

use super::{Database, Path, Ran, Running, World, eventually, loopback};

/// A custodian's folder and database, and its daemon while that runs.
pub struct Custodian {
    /// The world that its folder is in.
    pub world: World,
    /// Its name, which is also its folder's.
    pub name: String,
    /// Where its ledger is.
    pub database: Database,
    /// The flags that give its credential.
    pub credential: String,
    /// More flags for `serve`.
    pub flags: String,
    /// Environment variables for each of its commands, `serve` included.
    pub variables: Vec<(String, String)>,
    /// The public listener. After the first start it keeps its port.
    pub url: String,
    /// The admin listener, likewise.
    pub admin_url: String,
    /// The key that signs its card and its log.
    pub identity: PublicKey,
    /// The enrolment token from [`Self::issue_token`].
    pub token: String,
    /// The daemon, while it runs.
    pub process: Option<Running>,
    http: Client,
}

/// An HTTP response. Its assertions give it back, so that they can be chained.
#[derive(Clone, Debug)]
pub struct HttpResponse {
    /// The HTTP status, or 0 if no response came.
    pub status: u16,
    /// The body as JSON, or null if it is not JSON.
    pub body: Value,
    /// The body as it came, or the error if no response did.
    pub text: String,
    /// The response's headers.
    pub headers: reqwest::header::HeaderMap,
}

impl World {
    /// A custodian that is serving, with its enrolment token in `NAME.token`.
    pub fn custodian(&self, name: &str) -> Custodian {
        self.custodian_with(name, "")
    }

    /// As [`Self::custodian`], with more flags for `serve`.
    pub fn custodian_with(&self, name: &str, flags: &str) -> Custodian {
        self.custodian_on(name, Database::for_folder(name), flags)
    }

    /// A serving custodian that is on SQLite even when the suite runs on PostgreSQL.
    pub fn sqlite_custodian(&self, name: &str) -> Custodian {
        self.custodian_on(name, Database::Sqlite(format!("{name}/ledger.db")), "")
    }

    /// A serving custodian on this database. One share unseals it, which spares each start an
    /// Argon2id.
    pub fn custodian_on(&self, name: &str, database: Database, flags: &str) -> Custodian {
        let lock = format!("--shares 1 --threshold 1 --shares-out {name}.shares");
        let mut custodian =
            self.init(name, database, &lock, &format!("--share-file {name}.shares/share-1.txt"));
        custodian.flags = flags.into();
        custodian.start();
        custodian.issue_token();
        custodian
    }

    /// Makes a custodian, and does not start it. `lock` is the flags that tell `init` how to lock
    /// it, and `credential` the flags that unlock it afterwards.
    pub fn init(&self, name: &str, database: Database, lock: &str, credential: &str) -> Custodian {
        let url = database.url().map_or(String::new(), |url| format!("--database {url}"));
        self.run(&format!("init --data {name} --name {name} {url} {lock}")).ok();
        self.adopt(name, database, credential)
    }

    /// Takes up a custodian whose folder exists already, and does not start it.
    pub fn adopt(&self, name: &str, database: Database, credential: &str) -> Custodian {
        let card = read_json::<SignedCard>(&self.path(&format!("{name}/card.json"))).unwrap();
        let url = format!("https://{}:0", loopback());
        Custodian {
            world: self.clone(),
            name: name.into(),
            database,
            credential: credential.into(),
            flags: String::new(),
            variables: Vec::new(),
            admin_url: url.clone(),
            url,
            identity: card.identity,
            token: String::new(),
            process: None,
            http: client(&card),
        }
    }
}

fn client(card: &SignedCard) -> Client {
    let tls = pinned(Arc::new(PinVerifier::new(card.pins.clone())));
    Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(std::time::Duration::from_secs(60))
        .build()
        .unwrap()
}

impl Custodian {
    /// Another daemon of the same custodian.
    pub fn twin(&self) -> Self {
        let twin = self.world.adopt(&self.name, self.database.clone(), &self.credential);
        let mut twin = Self { token: self.token.clone(), flags: self.flags.clone(), ..twin };
        twin.start();
        twin
    }

    /// Issues an enrolment token, and keeps it in `self.token` and in `NAME.token`.
    pub fn issue_token(&mut self) {
        self.token = self.admin("POST", "tokens", json!({"name": "owner"})).is(201).body["token"]
            .as_str()
            .unwrap()
            .into();
        self.world.write(&format!("{}.token", self.name), &self.token);
    }

    /// A command on its folder and database.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.world.command(&format!("{line} --data {}", self.name));
        command
            .envs(self.database.url().map(|url| ("CTDAP_DATABASE", url)))
            .envs(self.variables.clone());
        command
    }

    /// Runs a command on its folder and database, without its credential.
    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// Runs a command on its folder and database, with its credential.
    pub fn unlock(&self, line: &str) -> Ran {
        self.run(&format!("{line} {}", self.credential))
    }

    /// Starts the daemon, and waits until it listens.
    #[track_caller]
    pub fn start(&mut self) {
        self.try_start().unwrap_or_else(|log| panic!("{} did not start:\n{log}", self.name));
    }

    /// Starts the daemon. If it ends instead of listening, gives what it logged.
    pub fn try_start(&mut self) -> Result<(), String> {
        let public = &self.url["https://".len()..];
        let admin = &self.admin_url["https://".len()..];
        let mut command = self.command(&format!(
            "serve --json --listen {public} --admin-listen {admin} {} {}",
            self.credential, self.flags
        ));
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.world.path(&format!("{}.log", self.name)))
            .unwrap();
        let before = log.metadata().unwrap().len() as usize;
        let mut process = Running(command.stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        let Some(Ok(line)) = BufReader::new(process.0.stdout.take().unwrap()).lines().next() else {
            process.0.wait().unwrap();
            return Err(self.log()[before..].into());
        };
        let said: Value = serde_json::from_str(&line).unwrap();
        self.url = said["local_url"].as_str().unwrap().into();
        self.admin_url = said["admin_url"].as_str().unwrap().into();
        self.process = Some(process);
        self.follow_card();
        Ok(())
    }

    /// Asserts that the daemon does not start, and that it logs these words.
    #[track_caller]
    pub fn refuses_to_start(&mut self, words: &str) {
        let said = self.try_start().expect_err("it started");
        assert!(said.contains(words), "no {words:?} in:\n{said}");
    }

    /// Takes up the card's pins, with new connections.
    pub fn follow_card(&mut self) {
        self.http =
            client(&read_json(&self.world.path(&format!("{}/card.json", self.name))).unwrap());
    }

    /// Stops the daemon with SIGTERM, and asserts that it exits with 0.
    #[track_caller]
    pub fn stop(&mut self) {
        let mut process = self.process.take().unwrap();
        process.signal(rustix::process::Signal::TERM);
        assert_eq!(process.0.wait().unwrap().code(), Some(0), "{}", self.log());
    }

    /// Ends the daemon with SIGKILL, as a crash would.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Stops the daemon cleanly, and starts it on the same ports.
    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    /// All that its daemons have written to standard error, in every run.
    pub fn log(&self) -> String {
        self.world.read(&format!("{}.log", self.name))
    }

    /// Sends any request, trusting the card's pins. It follows no redirect.
    pub fn request(
        &self,
        method: &str,
        url: &str,
        headers: &[(&str, &str)],
        body: String,
    ) -> HttpResponse {
        let request = headers
            .iter()
            .fold(self.http.request(method.parse().unwrap(), url), |request, (name, value)| {
                request.header(*name, *value)
            });
        let answer = request.body(body).send().and_then(|response| {
            Ok((response.status().as_u16(), response.headers().clone(), response.text()?))
        });
        let (status, headers, text) =
            answer.unwrap_or_else(|error| (0, Default::default(), format!("{error:?}")));
        HttpResponse {
            status,
            body: serde_json::from_str(&text).unwrap_or_default(),
            text,
            headers,
        }
    }

    /// Gets a public route.
    pub fn get(&self, route: &str) -> HttpResponse {
        self.request("GET", &format!("{}{route}", self.url), &[], String::new())
    }

    /// Posts JSON to a public route.
    pub fn post(&self, route: &str, body: &Value) -> HttpResponse {
        self.request("POST", &format!("{}{route}", self.url), &[], body.to_string())
    }

    /// Puts JSON to a public route, with a bearer token.
    pub fn put(&self, route: &str, token: &str, body: &Value) -> HttpResponse {
        self.request(
            "PUT",
            &format!("{}{route}", self.url),
            &[("authorization", &format!("Bearer {token}"))],
            body.to_string(),
        )
    }

    /// The first admin token, which is in its folder.
    pub fn admin_token(&self) -> String {
        self.world.read(&format!("{}/admin.token", self.name)).trim().into()
    }

    /// Calls an admin route with [`Self::admin_token`].
    pub fn admin(&self, method: &str, route: &str, body: Value) -> HttpResponse {
        self.admin_as(&self.admin_token(), method, route, body)
    }

    /// Calls an admin route with this token. A route with no leading slash is under `/admin/v1/`,
    /// and a null body is not sent.
    pub fn admin_as(&self, token: &str, method: &str, route: &str, body: Value) -> HttpResponse {
        let prefix = if route.starts_with('/') { "" } else { "/admin/v1/" };
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.request(
            method,
            &format!("{}{prefix}{route}", self.admin_url),
            &[("authorization", &format!("Bearer {token}"))],
            body,
        )
    }

    /// The admin API's health report.
    pub fn health(&self) -> Value {
        self.admin("GET", "health", Value::Null).is(200).body
    }

    /// The notices that are not delivered.
    pub fn notices(&self) -> Vec<Value> {
        self.admin("GET", "notices", Value::Null).is(200).body["notices"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// Waits until the outbox's one notice has failed for the n-th time, and gives the seconds
    /// until its next try.
    #[track_caller]
    pub fn pause_after_try(&self, attempts: u64) -> u64 {
        // While it is being tried, it is put off for the whole of its lease.
        let lease_ends = self.world.now() + 60;
        let put_off = || {
            let notice = self.notices().pop().filter(|notice| notice["attempts"] == attempts)?;
            notice["next_try"].as_u64().filter(|time| *time != lease_ends)
        };
        eventually("the try has failed", || put_off().is_some());
        put_off().unwrap() - self.world.now()
    }

    /// Up to 500 log entries that match the query string, newest first.
    pub fn entries(&self, query: &str) -> Vec<Value> {
        self.admin("GET", &format!("log?limit=500&{query}"), Value::Null).is(200).body["entries"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// Makes the writer run once, so that it takes in the clock as it stands.
    pub fn sync(&self) {
        self.get("/v1/log/checkpoint").is(200);
    }

    /// Exports the log to `NAME.jsonl`, has the auditor pass it, and gives its entries' texts.
    #[track_caller]
    pub fn audit(&self) -> Vec<String> {
        let file = format!("{}.jsonl", self.name);
        self.world.remove(&file);
        self.unlock(&format!("audit export --out {file}")).ok();
        self.world.run(&format!("audit verify {file} --identity {}", self.identity)).ok();
        self.world
            .read(&file)
            .lines()
            .filter_map(|line| {
                Some(serde_json::from_str::<Value>(line).unwrap()["entry"].as_str()?.into())
            })
            .collect()
    }

    /// Runs SQL on its ledger behind its back. See [`Database::sql`].
    pub fn sql(&self, sql: &str) -> Vec<String> {
        self.database.sql(&self.world, sql)
    }

    /// Bytes as this custodian's database has them written in SQL.
    pub fn blob(&self, hex: impl std::fmt::Display) -> String {
        if self.database.url().is_some() { format!("'\\x{hex}'") } else { format!("x'{hex}'") }
    }

    /// Changes a path's row, as in `state = '{}'`.
    pub fn damage(&self, path: &Path, assignment: &str) {
        self.sql(&format!("UPDATE paths SET {assignment} WHERE id = {}", self.blob(path.id)));
    }

    /// Writes the archive `NAME` and its key `NAME.key`, with no credential.
    pub fn back_up(&self, name: &str) -> Ran {
        self.run(&format!("backup --out {name} --key-out {name}.key"))
    }

    /// Destroys its ledger and its folder. It must be stopped.
    pub fn lose_everything(&self) {
        self.database.destroy(&self.world);
        self.world.remove(&self.name);
    }
}

impl HttpResponse {
    /// Asserts the HTTP status.
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Asserts that this is a well-formed refusal with this status and code, and holds no share.
    #[track_caller]
    pub fn refused(self, status: u16, code: &str) -> Self {
        assert_eq!((self.status, self.code()), (status, code), "{}", self.text);
        assert!(
            self.body["share"].is_null()
                && self.body["detail"].is_string()
                && self.headers["content-type"] == "application/problem+json"
        );
        self
    }

    /// The refusal's code, or `ok` if there is none.
    pub fn code(&self) -> &str {
        self.body["code"].as_str().unwrap_or("ok")
    }

    /// Asserts the state that the reply gives for the path.
    #[track_caller]
    pub fn in_state(self, state: &str) -> Self {
        assert_eq!(self.body["state"], state, "{}", self.text);
        self
    }

    /// The reply's receipt, not yet verified.
    pub fn receipt(&self) -> Receipt {
        serde_json::from_value(self.body["receipt"].clone()).unwrap()
    }

    /// The entry that the receipt proves.
    pub fn entry(&self, custodian: &Custodian) -> Entry {
        self.receipt().verify(&custodian.identity).unwrap().entry
    }
}
