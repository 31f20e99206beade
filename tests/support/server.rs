//! A small HTTP or HTTPS server on loopback, to stand in for a source, a relay, a receiver of
//! webhooks or a custodian that misbehaves.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::World;

/// One request that the server took.
#[derive(Clone, Debug)]
pub struct Request {
    /// Such as `POST`.
    pub method: String,
    /// The path, with any query.
    pub path: String,
    /// By their names in lower case.
    pub headers: HashMap<String, String>,
    /// The body, which must be UTF-8.
    pub body: String,
}

/// A server that runs until the test program ends, and remembers every request.
pub struct Server {
    /// Its scheme, address and port, with no slash at the end.
    pub url: String,
    seen: Arc<Mutex<Vec<Request>>>,
    extra_header: Arc<Mutex<String>>,
}

/// A status and a body. With `None` the client is left waiting for ever.
type Response = Option<(u16, String)>;

impl Server {
    /// Starts a plain HTTP server that has `respond` decide each response.
    pub fn http(respond: impl Fn(&Request) -> Response + Send + Sync + 'static) -> Self {
        Self::start(None, Arc::new(respond))
    }

    /// The same over TLS, with a certificate from the authority in `ca.pem`.
    pub fn https(
        world: &World,
        respond: impl Fn(&Request) -> Response + Send + Sync + 'static,
    ) -> Self {
        world.certify();
        Self::https_with(world, "server.pem", "server.key", respond)
    }

    /// The same over TLS, with the certificate and key in these files.
    pub fn https_with(
        world: &World,
        certificate: &str,
        key: &str,
        respond: impl Fn(&Request) -> Response + Send + Sync + 'static,
    ) -> Self {
        Self::start(Some(world.server_tls(certificate, key)), Arc::new(respond))
    }

    /// Puts this header, as `name: value`, in every later response.
    pub fn add_header(&self, header: &str) {
        *self.extra_header.lock().unwrap() = format!("{header}\r\n");
    }

    /// Every request so far, oldest first.
    pub fn requests(&self) -> Vec<Request> {
        self.seen.lock().unwrap().clone()
    }

    fn start(
        tls: Option<Arc<rustls::ServerConfig>>,
        respond: Arc<dyn Fn(&Request) -> Response + Send + Sync>,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!(
            "http{}://{}",
            if tls.is_some() { "s" } else { "" },
            listener.local_addr().unwrap()
        );
        let server = Self { url, seen: Arc::default(), extra_header: Arc::default() };
        let extra_header = server.extra_header.clone();
        let seen = server.seen.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let tls = tls.clone();
                let seen = seen.clone();
                let respond = respond.clone();
                let extra_header = extra_header.clone();
                std::thread::spawn(move || match tls {
                    Some(tls) => serve(
                        rustls::StreamOwned::new(
                            rustls::ServerConnection::new(tls).unwrap(),
                            stream,
                        ),
                        &seen,
                        &*respond,
                        &extra_header,
                    ),
                    None => serve(stream, &seen, &*respond, &extra_header),
                });
            }
        });
        server
    }
}

fn serve(
    stream: impl Read + Write,
    seen: &Mutex<Vec<Request>>,
    respond: &dyn Fn(&Request) -> Response,
    extra_header: &Mutex<String>,
) -> Option<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let head: Vec<_> = stream
            .by_ref()
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty())
            .collect();
        let mut words = head.first()?.split(' ').map(String::from);
        let headers: HashMap<_, _> = head
            .iter()
            .filter_map(|line| line.split_once(": "))
            .map(|(name, value)| (name.to_lowercase(), value.to_owned()))
            .collect();
        let mut body =
            vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).ok()?;
        let request = Request {
            method: words.next()?,
            path: words.next()?,
            headers,
            body: String::from_utf8(body).ok()?,
        };
        seen.lock().unwrap().push(request.clone());
        if let Some((status, body)) = respond(&request) {
            let extra_header = extra_header.lock().unwrap().clone();
            write!(
                stream.get_mut(),
                "HTTP/1.1 {status} X\r\n{extra_header}content-length: {}\r\n\r\n{body}",
                body.len()
            )
            .and_then(|()| stream.get_mut().flush())
            .ok()?;
        }
    }
}

impl World {
    /// The TLS settings of a server with this certificate and key.
    pub fn server_tls(&self, certificate: &str, key: &str) -> Arc<rustls::ServerConfig> {
        let chain = vec![CertificateDer::from_pem_file(self.path(certificate)).unwrap()];
        let key = PrivateKeyDer::from_pem_file(self.path(key)).unwrap();
        let tls = rustls::ServerConfig::builder_with_provider(ctdap::client::tls::provider())
            .with_safe_default_protocol_versions()
            .unwrap();
        Arc::new(tls.with_no_client_auth().with_single_cert(chain, key).unwrap())
    }

    /// Makes `ca.pem`, and from it `server.pem` and `server.key` for this machine, unless they
    /// exist.
    pub fn certify(&self) {
        if !self.exists("ca.pem") {
            let key = rcgen::KeyPair::generate().unwrap();
            self.write("server.key", key.serialize_pem());
            self.certify_key("server.key", "server.pem");
        }
    }

    /// Issues a certificate for a key, from a new authority that replaces `ca.pem`.
    pub fn certify_key(&self, key: &str, certificate: &str) {
        let mut authority = rcgen::CertificateParams::default();
        authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
        let authority =
            rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap())
                .unwrap();
        let leaf = rcgen::CertificateParams::new(["localhost".to_owned(), "127.0.0.1".to_owned()])
            .unwrap();
        self.write(
            certificate,
            leaf.signed_by(&rcgen::KeyPair::from_pem(&self.read(key)).unwrap(), &authority)
                .unwrap()
                .pem(),
        );
        self.write("ca.pem", authority.pem());
    }
}
