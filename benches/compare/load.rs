//! The one load tool: prepared HTTP/1.1 requests over TLS 1.3, one at a time on each connection.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use ctdap::client::tls::{PinVerifier, pinned};
use ctdap::protocol::card::Pin;
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

pub struct Target {
    /// The connections are spread over these.
    pub urls: Vec<String>,
    pub pin: Pin,
}

pub struct Run {
    pub per_second: f64,
    pub median_ms: f64,
    pub p99_ms: f64,
}

pub fn request(method: &str, route: &str, header: &str, body: &str) -> Vec<u8> {
    format!(
        "{method} {route} HTTP/1.1\r\nhost: localhost\r\n{header}content-length: {}\r\n\r\n{body}",
        body.len()
    )
    .into()
}

impl Target {
    /// Sends each request once. Every answer must have `status`, and `marker` in its body.
    pub fn run(&self, requests: &[Vec<u8>], connections: usize, status: u16, marker: &str) -> Run {
        let connector =
            TlsConnector::from(Arc::new(pinned(Arc::new(PinVerifier::new(vec![self.pin])))));
        let connect = async |url: &String| {
            let stream = TcpStream::connect(&url["https://".len()..]).await.unwrap();
            stream.set_nodelay(true).unwrap();
            connector.connect("localhost".try_into().unwrap(), stream).await.unwrap()
        };
        let next = Cell::new(0);
        let expected = format!("HTTP/1.1 {status}");
        let work = async |mut stream: TlsStream<TcpStream>| {
            let mut latencies = Vec::new();
            let mut answer = Vec::with_capacity(8192);
            while let Some(request) = requests.get(next.replace(next.get() + 1)) {
                let began = Instant::now();
                stream.write_all(request).await.unwrap();
                stream.flush().await.unwrap();
                let text = read_answer(&mut stream, &mut answer).await;
                assert!(text.starts_with(&expected) && text.contains(marker), "{text}");
                latencies.push(began.elapsed().as_secs_f64() * 1000.0);
            }
            latencies
        };
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(
            async {
                let streams =
                    join_all(self.urls.iter().cycle().take(connections).map(&connect)).await;
                let began = Instant::now();
                let mut latencies = join_all(streams.into_iter().map(&work)).await.concat();
                let per_second = latencies.len() as f64 / began.elapsed().as_secs_f64();
                latencies.sort_by(f64::total_cmp);
                Run {
                    per_second,
                    median_ms: latencies[latencies.len() / 2],
                    p99_ms: latencies[latencies.len() * 99 / 100],
                }
            },
        )
    }
}

async fn read_answer<'a>(stream: &mut TlsStream<TcpStream>, answer: &'a mut Vec<u8>) -> &'a str {
    let is_whole = |answer: &[u8]| {
        let (head, body) = str::from_utf8(answer).ok()?.split_once("\r\n\r\n")?;
        let length = head
            .lines()
            .filter_map(|line| line.split_once(": "))
            .find(|(name, _)| name.eq_ignore_ascii_case("content-length"));
        Some(body.len() >= length.map_or(0, |(_, length)| length.parse().unwrap()))
    };
    answer.clear();
    while is_whole(answer) != Some(true) {
        assert!(stream.read_buf(answer).await.unwrap() > 0, "the server hung up");
    }
    str::from_utf8(answer).unwrap()
}
