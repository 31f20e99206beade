//! The archive: a format line, then frames of `kind₁ ‖ length₄ ‖ payload`.
//!
//! | Kind | Payload |
//! |---|---|
//! | `H` | the [`Header`], in JSON |
//! | `R` | a table's number, then values: `N` and 8 bytes, or `B` or `T`, a length₄ and the bytes |
//! | `F` | sealed under the backup key, with the frame's number as nonce: len₁ ‖ file name ‖ the file's next bytes |
//! | `E` | SHA-256 of everything before this frame |
//!
//! The digest shows damage. Forgery is shown by the rows' MACs and the log's tree, at restore.

use std::io::{BufRead, Read, Write};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::custodian::ledger::Value;
use crate::custodian::ledger::tables::{TABLES, Table};
use crate::protocol::primitives::Cipher;
use crate::protocol::{Hash, Hex, json};

/// Version 2 has the same frames. Its rows have checksums and more fields, which the first release
/// would take for damage.
const FORMAT: &str = "ctdap-backup-v2";
const FIRST_FORMAT: &str = "ctdap-backup-v1";
const LARGEST_FRAME: u32 = 64 << 20;
const DAMAGED: &str = "the archive is cut short or altered";

#[derive(Clone, Serialize, Deserialize)]
pub struct Header {
    pub id: Hex<8>,
    pub made: u64,
    /// `custodian.json`.
    pub profile: serde_json::Value,
    /// `card.json`, which is public. A restore must sign a later one, even without the backup's key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub card: Option<serde_json::Value>,
}

pub enum Item {
    Rows(&'static Table, Vec<Vec<Value>>),
    /// The next part of a file. These come only to a reader that has the key.
    File(String, Zeroizing<Vec<u8>>),
}

pub struct ArchiveWriter<W> {
    out: W,
    digest: Sha256,
    frames: u128,
}

impl<W: Write> ArchiveWriter<W> {
    pub fn new(out: W, header: &Header) -> Result<Self> {
        let mut writer = Self { out, digest: Sha256::new(), frames: 0 };
        writer.put(format!("{FORMAT}\n").as_bytes())?;
        writer.frame(b'H', json::line(header).as_bytes())?;
        Ok(writer)
    }

    pub fn rows(&mut self, table: usize, rows: &[Vec<Value>]) -> Result<()> {
        let mut payload = vec![table as u8];
        for value in rows.iter().flatten() {
            let (kind, bytes) = match value {
                Value::Number(number) => (b'N', &number.to_be_bytes()[..]),
                Value::Bytes(bytes) => (b'B', &bytes[..]),
                Value::Text(text) => (b'T', text.as_bytes()),
            };
            payload.push(kind);
            if kind != b'N' {
                payload.extend(u32::try_from(bytes.len())?.to_be_bytes());
            }
            payload.extend(bytes);
        }
        self.frame(b'R', &payload)
    }

    pub fn file(&mut self, name: &str, bytes: &[u8], key: &Cipher) -> Result<()> {
        let plain = Zeroizing::new([&[u8::try_from(name.len())?], name.as_bytes(), bytes].concat());
        self.frame(b'F', &key.seal(nonce(self.frames), &plain, b""))
    }

    pub fn finish(mut self) -> Result<Hash> {
        let digest = Hex(self.digest.clone().finalize().into());
        self.frame(b'E', &digest.0)?;
        self.out.flush()?;
        Ok(digest)
    }

    fn frame(&mut self, kind: u8, payload: &[u8]) -> Result<()> {
        self.frames += 1;
        self.put(&[kind])?;
        self.put(&u32::try_from(payload.len())?.to_be_bytes())?;
        self.put(payload)
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.digest.update(bytes);
        Ok(self.out.write_all(bytes)?)
    }
}

pub struct ArchiveReader<R> {
    source: R,
    running: Sha256,
    frames: u128,
    /// Set once the end is reached and everything before it is sound.
    pub digest: Option<Hash>,
}

impl<R: BufRead> ArchiveReader<R> {
    pub fn new(mut source: R) -> Result<(Self, Header)> {
        let mut line = Vec::new();
        source.by_ref().take(64).read_until(b'\n', &mut line)?;
        let format = String::from_utf8_lossy(&line).trim_end_matches('\n').to_owned();
        if format != FIRST_FORMAT {
            json::check_format(&format, FORMAT).context("the archive")?;
        }
        let mut reader =
            Self { source, running: Sha256::new_with_prefix(line), frames: 0, digest: None };
        let (b'H', header) = reader.frame()? else { bail!(DAMAGED) };
        Ok((reader, serde_json::from_slice(&header).ok().context(DAMAGED)?))
    }

    pub fn next(&mut self, key: Option<&Cipher>) -> Result<Option<Item>> {
        loop {
            let (number, digest) = (self.frames, Hex(self.running.clone().finalize().into()));
            match (self.frame()?, key) {
                ((b'R', payload), _) => return rows(&payload).map(Some).context(DAMAGED),
                ((b'F', _), None) => {}
                ((b'F', payload), Some(key)) => {
                    let plain = key.open(nonce(number), &payload, b"").context(DAMAGED)?;
                    let (name, bytes) = plain
                        .split_first()
                        .and_then(|(length, rest)| rest.split_at_checked((*length).into()))
                        .context(DAMAGED)?;
                    return Ok(Some(Item::File(
                        String::from_utf8_lossy(name).into(),
                        Zeroizing::new(bytes.into()),
                    )));
                }
                ((b'E', payload), _) => {
                    ensure!(payload == digest.0 && self.source.fill_buf()?.is_empty(), DAMAGED);
                    self.digest = Some(digest);
                    return Ok(None);
                }
                _ => bail!(DAMAGED),
            }
        }
    }

    fn frame(&mut self) -> Result<(u8, Vec<u8>)> {
        let mut start = [0; 5];
        self.source.read_exact(&mut start).ok().context(DAMAGED)?;
        let [kind, length @ ..] = start;
        let (length, mut payload) = (u32::from_be_bytes(length), Vec::new());
        ensure!(length <= LARGEST_FRAME, DAMAGED);
        ensure!(
            self.source.by_ref().take(length.into()).read_to_end(&mut payload)? == length as usize,
            DAMAGED
        );
        self.running.update(start);
        self.running.update(&payload);
        self.frames += 1;
        Ok((kind, payload))
    }
}

fn rows(payload: &[u8]) -> Option<Item> {
    let (table, mut rest) = payload.split_first()?;
    let (table, mut values) = (TABLES.get(usize::from(*table))?, Vec::new());
    while let Some(kind) = rest.split_off_first() {
        let length = if *kind == b'N' {
            8
        } else {
            u32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?) as usize
        };
        let bytes = rest.split_off(..length)?;
        values.push(match kind {
            b'N' => Value::Number(i64::from_be_bytes(bytes.try_into().ok()?)),
            b'B' => Value::Bytes(bytes.into()),
            b'T' => Value::stored_text(bytes.into()),
            _ => return None,
        });
    }
    values
        .len()
        .is_multiple_of(table.width())
        .then(|| Item::Rows(table, values.chunks(table.width()).map(<[_]>::to_vec).collect()))
}

fn nonce(frame: u128) -> [u8; 12] {
    *frame.to_be_bytes().last_chunk().expect("16 bytes")
}
