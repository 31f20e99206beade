//! Keeping a source's keys out of what is shown and kept. A server that refuses a key often quotes
//! it, whole or in part, and the evidence is for others to read.

use url::{Position, Url};
use zeroize::Zeroizing;

/// So many bytes in a row of a secret are taken for a quotation of it. Fewer would match by chance.
pub const SHORTEST_SECRET_BYTES: usize = 8;
const HIDDEN: &str = "[hidden]";

/// All that may be a key of one source's.
pub struct Secrets(Vec<Zeroizing<String>>);

impl Secrets {
    /// The key that goes in a header, and the URL's login, path and query, which may hold another.
    pub fn new(url: &str, api_key: Option<&str>) -> Self {
        let url = Url::parse(url).ok();
        let in_url = url.iter().flat_map(|url| {
            [&url[Position::BeforeUsername..Position::AfterPassword], &url[Position::BeforePath..]]
        });
        Self(in_url.chain(api_key).map(|secret| Zeroizing::new(secret.into())).collect())
    }

    /// `text`, with a mark in place of each quotation of a secret.
    pub fn hide_in(&self, text: &str) -> String {
        let mut is_secret = vec![false; text.len()];
        for (start, piece) in text.as_bytes().windows(SHORTEST_SECRET_BYTES).enumerate() {
            if self.contain(piece) {
                is_secret[start..start + SHORTEST_SECRET_BYTES].fill(true);
            }
        }
        let mut shown = String::new();
        for (offset, c) in text.char_indices() {
            if !is_secret[offset] {
                shown.push(c);
            } else if offset == 0 || !is_secret[offset - 1] {
                shown.push_str(HIDDEN);
            }
        }
        shown
    }

    fn contain(&self, piece: &[u8]) -> bool {
        let mut pieces = self.0.iter().flat_map(|secret| secret.as_bytes().windows(piece.len()));
        pieces.any(|of_secret| of_secret.eq_ignore_ascii_case(piece))
    }
}
