//! What a command that has written a sheet says of the page beside it.

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::cli::output::Output;
use crate::protocol::Hash;
use crate::wallet::page::{self, PAGE_FILE};

const HOW_TO_GET_IT: &str = "This build of ctdap has no open.html, the page that opens a kit in a \
    browser. Take it from a release, whose programs also write it beside each kit; or run `npm ci \
    && npm run build` in the source's js/, and build ctdap with `--features page`.";

/// The page beside a kit, whose hash the sheet prints.
#[derive(Serialize)]
pub struct Page {
    file: PathBuf,
    sha256: Hash,
}

impl Page {
    /// The page in `folder`. It warns of a file of that name which the sheet does not vouch for.
    pub fn in_folder(out: &Output, folder: &Path) -> Option<Self> {
        let file = folder.join(PAGE_FILE);
        if let Some(sha256) = page::vouched_hash(folder) {
            return Some(Self { file, sha256 });
        }
        if file.symlink_metadata().is_ok() {
            out.warn(format!(
                "ctdap cannot tell that it wrote {}. That file is left as it is, and the sheet \
                 does not vouch for it",
                file.display()
            ));
        }
        None
    }

    /// What the owner should do with it.
    pub fn words(&self) -> String {
        format!(
            "Keep {} with the kit: it opens the kit in a browser. The sheet prints its SHA-256, \
             {}.",
            self.file.display(),
            self.sha256
        )
    }
}

/// Says how to come by a page, if this build has none to write.
pub fn say_how_to_get_it(out: &Output) {
    if page::BUILT_IN.is_none() {
        out.note(HOW_TO_GET_IT);
    }
}
