//! The peers that the settings name, by the files with their cards.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::limits::{MAX_CARD_BYTES, fit_to_keep};
use super::watched::WatchedPeer;
use crate::custodian::folder::Folder;
use crate::custodian::policy::peer::replaces_card;
use crate::custodian::settings::PeerUrl;
use crate::protocol::card::SignedCard;
use crate::protocol::peers::MAX_PEERS;
use crate::system::files;

/// Each peer once, with what the folder has kept of it. The custodian's own card is passed over,
/// so that a group of firms can all use one list.
pub fn read_all(folder: &Folder, urls: &[PeerUrl]) -> Result<Vec<Arc<WatchedPeer>>> {
    let mut cards: Vec<SignedCard> = Vec::new();
    for file in card_files(&folder.settings.peers).context("peer")? {
        let card = read_card(&file).context("peer")?;
        match cards.iter_mut().find(|known| known.identity == card.identity) {
            Some(known) if replaces_card(known, &card) => *known = card,
            None if card.identity != folder.profile.identity => cards.push(card),
            _ => {}
        }
        ensure!(cards.len() <= MAX_PEERS, "peer: a custodian has at most {MAX_PEERS} peers");
    }
    let open = |card: SignedCard| {
        let is_for_it =
            |it: &&PeerUrl| it.peer == card.name || it.peer == card.identity.to_string();
        let fixed_url = urls.iter().find(is_for_it).map(|it| it.url.clone());
        WatchedPeer::open(&folder.settings.data, card, fixed_url).map(Arc::new)
    };
    cards.into_iter().map(open).collect()
}

/// The files that are `named`, and for each folder among them the `*.json` in it.
fn card_files(named: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut card_files = Vec::new();
    for path in named {
        if !path.is_dir() {
            card_files.push(path.clone());
            continue;
        }
        let mut inside = Vec::new();
        for entry in std::fs::read_dir(path).map_err(files::failed("read", path))? {
            inside.push(entry.map_err(files::failed("read", path))?.path());
        }
        inside.retain(|file| is_named_like_a_card(file));
        inside.sort();
        if inside.is_empty() {
            tracing::warn!(folder = %path.display(), "this folder has no peer's card (*.json)");
        }
        card_files.extend(inside);
    }
    Ok(card_files)
}

/// Hidden files are left out: macOS puts a `._NAME` beside each file that it copies.
fn is_named_like_a_card(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.ends_with(".json") && !name.starts_with('.')
}

fn read_card(file: &Path) -> Result<SignedCard> {
    fit_to_keep(&files::read_json(file)?)
        .with_context(|| format!("{}: a card may have {MAX_CARD_BYTES} bytes", file.display()))
}
