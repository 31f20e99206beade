//! Just enough of an SMTP server to see what a custodian sends, to whom, and in which order.
//! The second suite has a real one.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use super::{World, eventually};

/// One message that the server took.
#[derive(Clone, Debug)]
pub struct Mail {
    /// The recipient on the envelope.
    pub to: String,
    /// The headers and the body, with folded lines joined again.
    pub text: String,
}

/// An SMTP server over TLS on loopback, which runs until the test program ends.
pub struct MailServer {
    port: u16,
    received: Arc<Mutex<Vec<Mail>>>,
}

impl MailServer {
    /// Starts a server. It takes a mail to any address at `slow.example`, but never confirms that
    /// one.
    pub fn start(world: &World) -> Self {
        world.certify();
        let tls = world.server_tls("server.pem", "server.key");
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), received: Arc::default() };
        let received = server.received.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let connection = rustls::ServerConnection::new(tls.clone()).unwrap();
                let stream = rustls::StreamOwned::new(connection, stream);
                let received = received.clone();
                std::thread::spawn(move || converse(stream, &received));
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
        self.received.lock().unwrap().clone()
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

fn converse(stream: impl Read + Write, received: &Mutex<Vec<Mail>>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    let mut to = String::new();
    let mut reply = "220 ready\r\n";
    loop {
        stream.get_mut().write_all(reply.as_bytes()).ok()?;
        stream.get_mut().flush().ok()?;
        let line = stream.by_ref().lines().next()?.ok()?;
        reply = "250 ok\r\n";
        if let Some(address) = line.strip_prefix("RCPT TO:") {
            to = address.trim_matches(['<', '>']).into();
        } else if line == "DATA" {
            stream.get_mut().write_all(b"354 go on\r\n").ok()?;
            let lines = stream.by_ref().lines().map_while(Result::ok);
            let lines: Vec<_> = lines.take_while(|line| line != ".").collect();
            let text = lines.join("\n").replace("=\n", "");
            received.lock().unwrap().push(Mail { to: to.clone(), text });
            if to.ends_with("@slow.example") {
                reply = "";
            }
        }
    }
}
