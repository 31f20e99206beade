//! Watching the firm's own certificate and key, which certbot or a Kubernetes secret renews.

use anyhow::{Result, ensure};
use rustls::pki_types::CertificateDer;

use crate::custodian::card;
use crate::custodian::folder::Folder;
use crate::custodian::settings::CertificateFiles;
use crate::custodian::tls::{Pair, Tls};

/// What one daemon last took from the firm's files.
///
/// Only a change in the files is copied. Hosts get a renewed secret at different times, and would
/// otherwise overwrite each other's certificate in the shared folder every second.
#[derive(Default)]
pub(super) struct OwnCertificate {
    taken: Vec<CertificateDer<'static>>,
}

impl OwnCertificate {
    /// Copies the pair into the folder if it has changed. The files are opened by name each time,
    /// so a link that was swapped is followed.
    pub(super) fn follow(
        &mut self,
        files: &CertificateFiles,
        folder: &Folder,
        can_sign_card: bool,
    ) -> Result<()> {
        let pair = Pair::read(&files.certificate, &files.key)?;
        if pair.chain.certificates == self.taken {
            return Ok(());
        }
        // With a key that no card lists, not even an operator could reach the daemon to unseal it.
        let is_on_card = card::read(folder).is_ok_and(|card| card.pins.contains(&pair.chain.pin));
        ensure!(
            is_on_card || can_sign_card,
            "the key in {} is not on the card, so it waits until the custodian is unsealed",
            files.key.display()
        );
        Tls::take_up(folder, &pair)?;
        self.taken = pair.chain.certificates;
        Ok(())
    }
}
