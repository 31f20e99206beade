//! A custodian's backups, exports, damage and restores. It checks invariant 4: every honest export
//! verifies, and a backup that exited 0 restores.

use std::fs;
use std::path::PathBuf;

use ctdap::custodian::backup::backup;
use ctdap::custodian::export::export;
use ctdap::custodian::keyring::lock::Credential;
use ctdap::custodian::keyring::mirrors::Sharing;
use ctdap::custodian::mend::mend;
use ctdap::custodian::restore::{RestoreOptions, RestoreReport, restore};
use ctdap::protocol::primitives::sha256;
use rusqlite::types::Value;

use crate::firm::{Firm, settings};
use crate::history::{Loss, Part};
use crate::model::Shares;
use crate::world::{Invariant, Outcome, Violation, World, ensure};

/// What a custodian keeps off its machine.
#[derive(Default)]
pub struct Copies {
    /// The last backup that exited 0.
    archive: Option<Archive>,
    /// The last export since then, with the model's shares at the time.
    export: Option<(PathBuf, Shares)>,
    /// Every archive and export, for mending.
    all: Vec<PathBuf>,
    restores: u64,
}

impl Copies {
    /// After a rollback, what was copied is of a future that the custodian does not have.
    pub fn discard(&mut self) {
        self.archive = None;
        self.export = None;
    }

    pub fn digest_of_export(&self) -> Option<[u8; 32]> {
        self.export.as_ref().map(|(file, _)| sha256(&[&fs::read(file).unwrap()]))
    }
}

#[derive(Clone)]
struct Archive {
    file: PathBuf,
    credential: Credential,
    shares: Shares,
}

impl Archive {
    fn key_file(&self) -> PathBuf {
        self.file.with_extension("key")
    }

    /// Fails if a restore has lost a path that was live in the archive.
    fn check(&self, report: &RestoreReport) -> Outcome {
        let was_live =
            |id: &String| self.shares.get(id).is_some_and(|it| !it.is_lost && !it.is_erased);
        let lost = report.lost.iter().map(ToString::to_string).find(was_live);
        ensure(lost.is_none(), Invariant::Records, || {
            "a backup that exited 0 has lost a path".into()
        })
    }
}

impl Firm {
    /// With no credential, as a nightly job runs it. A sound one is rehearsed at once.
    pub fn back_up(&mut self, world: &World) -> Outcome {
        let file = self.next_copy(world, "ctdap");
        let archive =
            Archive { file, credential: self.credential.clone(), shares: self.shares.clone() };
        let made = world.run(
            self.clock_error,
            backup(&self.folder(), &archive.file, &archive.key_file(), None),
        );
        let Some(report) = self.expect_to_work("a backup", made)? else { return Ok(()) };
        self.copies.all.push(archive.file.clone());
        if !report.flaws.is_empty() {
            return ensure(self.is_damaged, Invariant::Records, || {
                format!("the backup of a sound custodian has flaws: {:?}", report.flaws)
            });
        }
        self.rehearse(world, &archive)?;
        self.copies.archive = Some(archive);
        self.copies.export = None;
        Ok(())
    }

    fn rehearse(&self, world: &World, archive: &Archive) -> Outcome {
        let scratch = world.file("rehearsal");
        let options = RestoreOptions {
            archive: Some(archive.file.clone()),
            key_file: Some(archive.key_file()),
            clock_was_ahead: true,
            ..RestoreOptions::default()
        };
        let restoring = restore(settings(self.number, scratch.clone()), &options, |_| {
            Ok(archive.credential.clone())
        });
        // A restore refuses an archive's keyring for as long as it can see the live one.
        let out_of_sight = world.file("out-of-sight");
        fs::rename(&self.settings.data, &out_of_sight).unwrap();
        let restored = world.run(self.clock_error, restoring);
        fs::rename(out_of_sight, &self.settings.data).unwrap();
        let report = restored.map_err(failed_restore)?;
        fs::remove_dir_all(scratch).unwrap();
        archive.check(&report)?;
        ensure(report.rebuilt.is_empty() && !report.head_rebuilt, Invariant::Records, || {
            "a backup that exited 0 was damaged".into()
        })
    }

    pub fn export(&mut self, world: &World) -> Outcome {
        if self.daemon.is_none() || self.is_damaged {
            return Ok(());
        }
        // The second stores the checkpoint of what the first has logged.
        self.tick(world);
        self.tick(world);
        let folder = self.folder();
        let mut text = Vec::new();
        let exported = world
            .run(self.clock_error, export(&folder, &mut text, |_| Ok(self.credential.clone())));
        let problem =
            self.expect_to_work("an export", exported)?.and_then(|exported| exported.problem);
        let objection = ctdap::audit::verify(&text[..], &folder.profile.identity, &[]).err();
        ensure(problem.is_none() && objection.is_none(), Invariant::Records, || {
            format!("an honest export does not verify: {problem:?}, {objection:?}")
        })?;
        let file = self.next_copy(world, "jsonl");
        fs::write(&file, text).unwrap();
        self.copies.all.push(file.clone());
        self.copies.export = Some((file, self.shares.clone()));
        Ok(())
    }

    /// Suffers `loss`, restores as the operations guide says, and starts again.
    pub fn restore(&mut self, world: &World, loss: Loss) -> Outcome {
        let archive = self.copies.archive.clone().filter(|_| loss != Loss::Nothing);
        self.kill(world);
        self.copies.restores += 1;
        let mut options = RestoreOptions {
            archive: archive.as_ref().map(|archive| archive.file.clone()),
            generation: Some(self.copies.restores + 1),
            ..RestoreOptions::default()
        };
        let ledger = archive.as_ref().map_or(&self.shares, |archive| &archive.shares).clone();
        let mut known = self.shares.clone();
        match (loss, &archive) {
            (Loss::Everything { replay }, Some(archive)) => {
                fs::remove_dir_all(&self.settings.data).unwrap();
                self.total_losses += 1;
                self.credential = archive.credential.clone();
                let export = self.copies.export.take().filter(|_| replay);
                options.key_file = Some(archive.key_file());
                options.replay = export.as_ref().map(|(file, _)| file.clone());
                known = export.map_or(ledger.clone(), |(_, shares)| shares);
            }
            (Loss::Ledger, Some(_)) => {
                for name in ["ledger.db", "ledger.db-wal", "ledger.db-shm"] {
                    let _ = fs::remove_file(self.settings.data.join(name));
                }
            }
            _ => {}
        }

        let report = self.run_restore(world, options)?;
        archive.as_ref().map(|archive| archive.check(&report)).transpose()?;
        for (id, share) in &mut self.shares {
            share.restore(ledger.get(id), known.get(id));
            if self.is_damaged && archive.is_none() {
                share.is_lost |= report.lost.iter().any(|lost| lost.to_string() == *id);
                share.address = None;
            }
        }
        self.is_damaged = false;
        self.start(world)
    }

    fn run_restore(
        &mut self,
        world: &World,
        mut options: RestoreOptions,
    ) -> Outcome<RestoreReport> {
        let attempt = |options: &RestoreOptions| {
            let credential = |_: &_| Ok(self.credential.clone());
            world.run(self.clock_error, restore(self.settings.clone(), options, credential))
        };
        match attempt(&options) {
            Err(error) if error.to_string().contains("--clock-was-ahead") => {
                options.clock_was_ahead = true;
                let report = attempt(&options);
                self.is_misled = true;
                report
            }
            report => report,
        }
        .map_err(failed_restore)
    }

    pub fn mend(&mut self, world: &World) {
        let folder = self.folder();
        let keys =
            folder.mirrors(Sharing::Shared).unwrap().master.unlock(&self.credential).unwrap();
        let mended = world.run(self.clock_error, mend(&folder, &self.copies.all, &keys));
        self.is_damaged &=
            !mended.is_ok_and(|report| report.problems.is_empty() && report.restorable.is_empty());
    }

    /// Flips the lowest bit of one byte: in the ledger, or in each file of keys in one mirror.
    pub fn damage(&mut self, part: Part, place: usize) {
        let flip = |bytes: &mut [u8]| {
            if !bytes.is_empty() {
                bytes[place % bytes.len()] ^= 1;
            }
        };
        let Part::Ledger(table, column) = part else {
            for entry in fs::read_dir(&self.settings.keyrings[1]).unwrap() {
                let file = entry.unwrap().path();
                let name = file.file_name().unwrap().to_string_lossy();
                if name.starts_with("slots.") || name.starts_with("enrolment-") {
                    let mut bytes = fs::read(&file).unwrap();
                    flip(&mut bytes);
                    fs::write(file, bytes).unwrap();
                }
            }
            return;
        };
        let ledger = rusqlite::Connection::open(self.settings.data.join("ledger.db")).unwrap();
        let select = format!("SELECT rowid, {column} FROM {table} ORDER BY rowid");
        let mut select = ledger.prepare(&select).unwrap();
        let rows = select.query_map([], |row| Ok((row.get::<_, i64>(0)?, row.get(1)?))).unwrap();
        let mut rows: Vec<_> = rows.map(Result::unwrap).collect();
        if rows.is_empty() {
            return;
        }
        let (row, mut value) = rows.swap_remove(place % rows.len());
        match &mut value {
            Value::Blob(bytes) => flip(bytes),
            Value::Text(text) => {
                let mut bytes = text.clone().into_bytes();
                flip(&mut bytes);
                *text = String::from_utf8(bytes).unwrap();
            }
            other => unreachable!("{other:?} is neither text nor bytes"),
        }
        ledger
            .execute(&format!("UPDATE {table} SET {column} = ? WHERE rowid = ?"), (value, row))
            .unwrap();
        self.is_damaged = true;
    }

    fn next_copy(&self, world: &World, extension: &str) -> PathBuf {
        world.file(&format!("copy-{}-{}.{extension}", self.number, self.copies.all.len()))
    }
}

fn failed_restore(error: anyhow::Error) -> Violation {
    Violation { invariant: Invariant::Records, detail: format!("a restore failed: {error:#}") }
}
