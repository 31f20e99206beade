//! Just enough of an SMTP server to see what a custodian sends, to whom, and in which order.
//! The second suite has a real one.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use super::{World, eventually};

/// One message that the server took.
#[derive(Clone, Debug, Default)]
pub struct Mail {
    /// The name that the client greeted with.
    pub hello: String,
    /// The recipient on the envelope.
    pub to: String,
    /// The headers and the body, as they were sent.
    pub text: String,
}

/// An SMTP server over TLS on loopback, which runs until the test program ends.
pub struct MailServer {
    port: u16,
    records: Arc<Mutex<Records>>,
}

#[derive(Default)]
struct Records {
    received: Vec<Mail>,
    /// The start of the command to refuse, and the reply to give it.
    refusal: Option<(String, String)>,
    refused: usize,
}

impl MailServer {
    /// Starts a server. It takes a mail to any address at `slow.example`, but never confirms that
    /// one.
    pub fn start(world: &World) -> Self {
        world.certify();
        let tls = world.server_tls("server.pem", "server.key");
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), records: Arc::default() };
        let records = server.records.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let connection = rustls::ServerConnection::new(tls.clone()).unwrap();
                let stream = rustls::StreamOwned::new(connection, stream);
                let records = records.clone();
                std::thread::spawn(move || converse(stream, &records));
            }
        });
        server
    }

    /// The flags with which `serve` sends its mail here.
    pub fn flags(&self) -> String {
        let sender = "--smtp-tls implicit --smtp-from notices@example.org --smtp-ca-file ca.pem";
        format!("--smtp-host 127.0.0.1 --smtp-port {} {sender}", self.port)
    }

    /// Every mail so far, oldest first.
    pub fn all(&self) -> Vec<Mail> {
        self.records.lock().unwrap().received.clone()
    }

    /// From now on, answers each command that begins with `command` with `reply`.
    pub fn refuse(&self, command: &str, reply: &str) {
        self.records.lock().unwrap().refusal = Some((command.into(), reply.into()));
    }

    /// Takes everything again.
    pub fn stop_refusing(&self) {
        self.records.lock().unwrap().refusal = None;
    }

    /// How many commands it has refused.
    pub fn refused(&self) -> usize {
        self.records.lock().unwrap().refused
    }

    /// Waits for a mail to this address that has these words.
    #[track_caller]
    pub fn gets(&self, to: &str, words: &str) -> Mail {
        let find =
            || self.all().into_iter().find(|mail| mail.to == to && mail.text.contains(words));
        eventually(&format!("{to} got {words:?}"), || find().is_some());
        find().unwrap()
    }
}

impl Mail {
    /// The veto link in it.
    pub fn link(&self) -> &str {
        self.text.lines().find(|line| line.starts_with("https://")).unwrap()
    }
}

fn converse(stream: impl Read + Write, records: &Mutex<Records>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    let mut mail = Mail::default();
    let mut reply = "220 ready\r\n".to_owned();
    loop {
        stream.get_mut().write_all(reply.as_bytes()).ok()?;
        stream.get_mut().flush().ok()?;
        let line = stream.by_ref().lines().next()?.ok()?;
        let refusal = records.lock().unwrap().refusal.clone();
        reply = "250 ok\r\n".into();
        if let Some((_, refusal)) = refusal.filter(|(command, _)| line.starts_with(command)) {
            records.lock().unwrap().refused += 1;
            reply = format!("{refusal}\r\n");
        } else if let Some(name) = line.strip_prefix("EHLO ") {
            mail.hello = name.into();
            reply = "250-ready\r\n250 8BITMIME\r\n".into();
        } else if let Some(address) = line.strip_prefix("RCPT TO:") {
            mail.to = address.trim_matches(['<', '>']).into();
        } else if line == "DATA" {
            stream.get_mut().write_all(b"354 go on\r\n").ok()?;
            let lines = stream.by_ref().lines().map_while(Result::ok);
            mail.text = lines.take_while(|line| line != ".").collect::<Vec<_>>().join("\n");
            records.lock().unwrap().received.push(mail.clone());
            if mail.to.ends_with("@slow.example") {
                reply.clear();
            }
        }
    }
}
