//! The archive's format: a line that names it, then frames of `kind₁ ‖ length₄ ‖ payload`.
//!
//! | Kind | Payload |
//! |---|---|
//! | `H` | The [`Header`], in JSON |
//! | `R` | Rows of one table, as [`RawRows::to_bytes`] describes |
//! | `F` | `length₁ ‖ a file's name ‖ its next bytes`, sealed under the backup's key |
//! | `E` | SHA-256 of everything before this frame |
//!
//! An `F` frame's nonce is its number among all frames. The digest shows damage. Forgery is shown
//! at a restore, by the rows' MACs and the log's tree.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::custodian::card;
use crate::custodian::folder::Folder;
use crate::custodian::ledger::Db;
use crate::custodian::ledger::tables::{RawRows, Table};
use crate::protocol::primitives::Cipher;
use crate::protocol::{Hash, Hex, PublicKey, json};
use crate::system::{clock, files, rng};

/// How an archive of any version begins.
pub const FORMAT_PREFIX: &str = "ctdap-backup-";
/// The name that the keyring's slot file has inside an archive.
pub const SLOTS: &str = "slots";

/// Every version has the same frames. The rows of version 2 have checksums and more fields, those
/// of version 3 name customers, and version 4 has forwarding notes. An older reader would take any
/// of that for damage.
const FORMAT: &str = "ctdap-backup-v4";
const OLDER_FORMATS: [&str; 3] = ["ctdap-backup-v1", "ctdap-backup-v2", "ctdap-backup-v3"];
const MAX_FORMAT_LINE_BYTES: u64 = 64;
const MAX_PAYLOAD_BYTES: u32 = 64 << 20;
const DAMAGED: &str = "the archive is cut short or altered";

const HEADER_FRAME: u8 = b'H';
const ROWS_FRAME: u8 = b'R';
const FILE_FRAME: u8 = b'F';
const END_FRAME: u8 = b'E';

/// What an archive says of itself. It can be read without the key, and nothing authenticates it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Header {
    /// A random name for the backup, which its key file and the ledger repeat.
    pub id: Hex<8>,
    /// When it was begun, in Unix seconds.
    pub made: u64,
    /// The folder's `custodian.json`.
    pub profile: serde_json::Value,
    /// The folder's `card.json`, which is public. A restore must sign a later one, even without
    /// the backup's key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub card: Option<serde_json::Value>,
}

/// One frame's content.
pub enum Item {
    /// The next rows of one of the ledger's tables.
    Rows(RawRows),
    /// The next part of a file. These come only to a reader that has the key.
    File {
        /// The file's name in the folder or the keyring, or else [`SLOTS`].
        name: String,
        /// What follows the earlier parts of that name.
        bytes: Zeroizing<Vec<u8>>,
    },
}

/// Writes an archive. Until [`Self::finish`], what it has written reads as cut short.
pub struct ArchiveWriter<W> {
    out: W,
    running_digest: Sha256,
    frames_written: u128,
}

/// Reads an archive from start to end. Only the end shows that what came before is undamaged.
pub struct ArchiveReader<R> {
    input: R,
    running_digest: Sha256,
    frames_read: u128,
    /// The archive's digest, once the end is reached and everything before it has proved sound.
    pub digest: Option<Hash>,
}

struct Frame {
    kind: u8,
    payload: Vec<u8>,
}

/// Opens an archive's file, and reads as far as its header.
pub fn open(path: &Path) -> Result<(ArchiveReader<BufReader<File>>, Header)> {
    let file = File::open(path).map_err(files::failed("read", path))?;
    ArchiveReader::new(BufReader::new(file))
}

impl Header {
    /// The header for a new archive of `folder`, with a fresh id.
    pub fn new(folder: &Folder) -> Self {
        Self {
            id: Hex::random(&mut rng()),
            made: clock::now(),
            profile: json!(folder.profile),
            card: card::read(folder).ok().map(|card| json!(card)),
        }
    }

    /// Whether it claims to be of the custodian that has this identity.
    pub fn names(&self, identity: &PublicKey) -> bool {
        self.profile["identity"] == json!(identity)
    }
}

impl<W: Write> ArchiveWriter<W> {
    /// Writes the format line and the header.
    pub fn new(out: W, header: &Header) -> Result<Self> {
        let mut writer = Self { out, running_digest: Sha256::new(), frames_written: 0 };
        writer.write_bytes(format!("{FORMAT}\n").as_bytes())?;
        writer.write_frame(HEADER_FRAME, json::line(header).as_bytes())?;
        Ok(writer)
    }

    /// Copies the ledger's tables. If a daemon may be writing, `db` must have begun a snapshot.
    pub async fn write_ledger(&mut self, db: &mut Db) -> Result<()> {
        for table in Table::ALL {
            let mut pages = table.pages();
            while let Some(rows) = pages.next(db).await? {
                self.write_frame(ROWS_FRAME, &rows.to_bytes()?)?;
            }
        }
        Ok(())
    }

    /// Seals a file, or its next part, under the backup's key.
    pub fn write_file(&mut self, name: &str, bytes: &[u8], key: &Cipher) -> Result<()> {
        let name_length = u8::try_from(name.len())?;
        let plain = Zeroizing::new([&[name_length], name.as_bytes(), bytes].concat());
        self.write_frame(FILE_FRAME, &key.seal(nonce(self.frames_written), &plain, b""))
    }

    /// Ends the archive, and gives its digest. It flushes, but syncing is for the caller.
    pub fn finish(mut self) -> Result<Hash> {
        let digest = digest_so_far(&self.running_digest);
        self.write_frame(END_FRAME, &digest.0)?;
        self.out.flush()?;
        Ok(digest)
    }

    fn write_frame(&mut self, kind: u8, payload: &[u8]) -> Result<()> {
        self.frames_written += 1;
        self.write_bytes(&[kind])?;
        self.write_bytes(&u32::try_from(payload.len())?.to_be_bytes())?;
        self.write_bytes(payload)
    }

    fn write_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.running_digest.update(bytes);
        Ok(self.out.write_all(bytes)?)
    }
}

impl<R: BufRead> ArchiveReader<R> {
    /// Reads the format line and the header. A format that is too new is refused by name.
    pub fn new(mut input: R) -> Result<(Self, Header)> {
        let mut line = Vec::new();
        input.by_ref().take(MAX_FORMAT_LINE_BYTES).read_until(b'\n', &mut line)?;
        let format = String::from_utf8_lossy(&line).trim_end_matches('\n').to_owned();
        if !OLDER_FORMATS.contains(&format.as_str()) {
            json::check_format(&format, FORMAT).context("the archive")?;
        }
        let running_digest = Sha256::new_with_prefix(line);
        let mut reader = Self { input, running_digest, frames_read: 0, digest: None };
        let frame = reader.read_frame()?;
        ensure!(frame.kind == HEADER_FRAME, DAMAGED);
        let header = serde_json::from_slice(&frame.payload).ok().context(DAMAGED)?;
        Ok((reader, header))
    }

    /// The next item, or `None` at an end whose digest holds. Without `key`, files are skipped.
    pub fn next(&mut self, key: Option<&Cipher>) -> Result<Option<Item>> {
        loop {
            let number = self.frames_read;
            let digest_before = digest_so_far(&self.running_digest);
            let Frame { kind, payload } = self.read_frame()?;
            match (kind, key) {
                (ROWS_FRAME, _) => {
                    let rows = RawRows::from_bytes(&payload).context(DAMAGED)?;
                    return Ok(Some(Item::Rows(rows)));
                }
                (FILE_FRAME, None) => {}
                (FILE_FRAME, Some(key)) => {
                    return open_file_frame(number, &payload, key).map(Some).context(DAMAGED);
                }
                (END_FRAME, _) => {
                    ensure!(payload == digest_before.0, DAMAGED);
                    ensure!(self.input.fill_buf()?.is_empty(), DAMAGED);
                    self.digest = Some(digest_before);
                    return Ok(None);
                }
                _ => bail!(DAMAGED),
            }
        }
    }

    fn read_frame(&mut self) -> Result<Frame> {
        let mut start = [0; 5];
        self.input.read_exact(&mut start).ok().context(DAMAGED)?;
        let [kind, length @ ..] = start;
        let length = u32::from_be_bytes(length);
        ensure!(length <= MAX_PAYLOAD_BYTES, DAMAGED);
        let mut payload = Vec::new();
        self.input.by_ref().take(length.into()).read_to_end(&mut payload)?;
        ensure!(payload.len() == length as usize, DAMAGED);
        self.running_digest.update(start);
        self.running_digest.update(&payload);
        self.frames_read += 1;
        Ok(Frame { kind, payload })
    }
}

fn open_file_frame(number: u128, payload: &[u8], key: &Cipher) -> Option<Item> {
    let plain = key.open(nonce(number), payload, b"")?;
    let (name_length, rest) = plain.split_first()?;
    let (name, bytes) = rest.split_at_checked(usize::from(*name_length))?;
    Some(Item::File {
        name: String::from_utf8_lossy(name).into(),
        bytes: Zeroizing::new(bytes.into()),
    })
}

fn digest_so_far(running: &Sha256) -> Hash {
    Hex(running.clone().finalize().into())
}

fn nonce(frame_number: u128) -> [u8; 12] {
    *frame_number.to_be_bytes().last_chunk().expect("16 bytes")
}
