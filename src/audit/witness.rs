//! Reads the receipts and checkpoints that people have kept. Each is the custodian's signed word
//! on its log, so an export that does not contain it is a second, different log.

use std::path::Path;

use serde_json::{Value, json};

use crate::protocol::PublicKey;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::receipt::{Proven, Receipt};
use crate::system::files;
use crate::{Error, Result};

/// Whether a file that begins with these bytes holds a receipt, and is not an export.
pub fn looks_like_receipt(start: &[u8]) -> bool {
    // Without its zero bytes, a file that was saved as UTF-16 reads as ASCII.
    let start = String::from_utf8_lossy(start).replace('\0', "");
    start.contains("\"proof\"") && !start.contains("ctdap-export-")
}

/// Reads and verifies the checkpoint in a file that holds a signed note or a receipt.
pub fn read_checkpoint(file: &Path, identity: &PublicKey) -> Result<Checkpoint> {
    let text = files::read_text(file)?;
    if !text.starts_with("ctdap/") {
        return Ok(read_receipt(file, identity)?.checkpoint);
    }
    let note = text.replace("\r\n", "\n");
    Checkpoint::verify(&note, identity).map_err(|error| error.within(file.display()))
}

/// Reads and verifies this custodian's receipt. It may stand alone in the file, in a reply, or
/// among the `holders` of a command's `--json` output.
pub fn read_receipt(file: &Path, identity: &PublicKey) -> Result<Proven> {
    let document: Value = files::read_json(file)?;
    let mut holders = document["holders"].as_array().into_iter().flatten();
    let reply = holders.find(|holder| holder["identity"] == json!(identity)).unwrap_or(&document);
    let receipt = reply.get("receipt").unwrap_or(reply);
    let receipt: Receipt = serde_json::from_value(receipt.clone()).map_err(|_| {
        Error::input(format!("{} holds no receipt from this custodian", file.display()))
    })?;
    receipt.verify(identity).map_err(|error| error.within(file.display()))
}
