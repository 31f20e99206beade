//! `HEAD /tls-only`, the one request that the public listener answers without TLS.
//!
//! A browser does not tell a page why a connection failed. A page that gets this answer knows that
//! the host is up, and so that it is the certificate which the browser refused. The answer is fixed
//! and unsigned, and says nothing of the custodian.

use std::io;

use rustls::server::Acceptor;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::request::MAX_HEAD;

/// How the request begins. No TLS record begins with its first byte.
const OPENING: &[u8] = b"HEAD /tls-only HTTP/1.";
const RESPONSE: &[u8] = b"HTTP/1.1 426 Upgrade Required\r\n\
    Access-Control-Allow-Origin: *\r\n\
    Cache-Control: no-store\r\n\
    Upgrade: TLS/1.3, HTTP/1.1\r\n\
    Connection: Upgrade, close\r\n\
    Content-Length: 0\r\n\r\n";

/// Answers the request if `stream` begins with it, and then gives `None`. Any other connection is
/// left to `Some` acceptor, which has been given whatever was taken off the stream to find out.
pub async fn answer_or_pass_on(stream: &mut TcpStream) -> io::Result<Option<Acceptor>> {
    let mut taken = take_opening(stream).await?;
    if taken == OPENING {
        skip_rest_of_head(stream).await?;
        stream.write_all(RESPONSE).await?;
        stream.shutdown().await?;
        return Ok(None);
    }
    let mut acceptor = Acceptor::default();
    if !taken.is_empty() {
        acceptor.read_tls(&mut taken)?;
    }
    Ok(Some(acceptor))
}

/// Takes pieces off the stream for as long as they continue [`OPENING`], and gives what it took.
/// Looking without taking would not wait for the next piece.
async fn take_opening(stream: &mut TcpStream) -> io::Result<&'static [u8]> {
    let mut bytes = [0; OPENING.len()];
    let mut taken = 0;
    while taken < OPENING.len() {
        let seen = taken + stream.peek(&mut bytes[taken..]).await?;
        if seen == taken || bytes[taken..seen] != OPENING[taken..seen] {
            break;
        }
        stream.read_exact(&mut bytes[taken..seen]).await?;
        taken = seen;
    }
    Ok(&OPENING[..taken])
}

/// Reads up to the empty line. Closing on unread bytes would reset the connection, and the browser
/// might never see the response.
async fn skip_rest_of_head(stream: &mut TcpStream) -> io::Result<()> {
    let mut rest = BufReader::new(stream.take((MAX_HEAD - OPENING.len()) as u64));
    let mut line = Vec::new();
    while line != b"\r\n" && line != b"\n" {
        line.clear();
        if rest.read_until(b'\n', &mut line).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(())
}
