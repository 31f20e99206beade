//! Our side: a real daemon, with requests signed ahead.

use std::collections::BTreeMap;
use std::path::PathBuf;

use ctdap::protocol::transcript::Draft;
use ctdap::protocol::transport::ReplyKey;
use ctdap::protocol::{
    Action, Condition, ConditionHash, Hash, Hex, PathId, PublicKey, SigningKey, Transcript, json,
    secret::Share,
};
use ctdap::system::{clock, rng};

use crate::load::{Run, Target, request};
use crate::support::{Custodian, Database, Dice, World, key};

pub struct Ours {
    pub custodian: Custodian,
    pub target: Target,
    signer: Signer,
    /// Enrolled, and neither released nor revoked.
    pub fresh: Vec<PathId>,
    dice: Dice,
}

struct Signer {
    /// Owner, recipient, verifier. All paths have the same, and the daemon caches nothing by key.
    keys: [SigningKey; 3],
    condition: Condition,
    condition_hash: ConditionHash,
    identity: PublicKey,
    reply_key: Hash,
}

impl Ours {
    pub fn start(world: &World, name: &str, database: Database) -> Self {
        world.write("passphrase", "a passphrase, so that starting costs what it usually does");
        let mut custodian = world.init(
            name,
            database,
            "--passphrase-file passphrase",
            "--passphrase-file passphrase",
        );
        custodian.flags = "--url https://localhost".into();
        custodian.start();
        custodian.issue_token();
        let condition = world
            .new_path(|c| {
                (c.verifiers, c.guardians, c.supervisors) = (vec![c.verifiers[0]], vec![], vec![])
            })
            .condition;
        let keys = ["owner", "recipient", "verifier 0"].map(key);
        let reply_key = ReplyKey::random(&mut rng()).public();
        let signer = Signer {
            keys,
            condition_hash: condition.hash(),
            condition,
            identity: custodian.identity,
            reply_key,
        };
        let target = Target {
            urls: vec![custodian.url.clone()],
            pin: ctdap::custodian::tls::pin_in(&world.path(&format!("{name}/tls/cert.pem")))
                .unwrap(),
        };
        let ours = Self { custodian, target, signer, fresh: Vec::new(), dice: Dice::new(1) };
        // From here on, its peak memory leaves out the unsealing.
        std::fs::write(ours.proc().join("clear_refs"), "5").unwrap();
        ours
    }

    pub fn enrol(&mut self, count: usize) -> Run {
        let ids: Vec<_> = (0..count).map(|_| PathId(Hex::random(&mut rng()).0)).collect();
        let signer = &self.signer;
        let header = format!("authorization: Bearer {}\r\n", self.custodian.token);
        let condition = json::line(&signer.condition);
        let requests = prepare(&ids, |id| {
            let commitment =
                Hex(*SigningKey::possession(id, &Share::new(&id.0)).public().as_bytes());
            let transcript = json::line(&signer.sign(Action::Enrol, id, 0, Some(commitment)));
            request(
                "PUT",
                &format!("/v1/paths/{id}"),
                &header,
                &format!(r#"{{"condition":{condition},"share":"{id}","transcript":{transcript}}}"#),
            )
        });
        self.fresh.extend(ids);
        self.target.run(&requests, 64, 201, "tlog-proof")
    }

    /// The first release of paths drawn at random from all that are enrolled.
    pub fn release(&mut self, count: usize, connections: usize) -> Run {
        let ids = self.draw(count);
        let signer = &self.signer;
        let requests = prepare(&ids, |id| {
            let [claim, attestation] = [
                signer.sign(Action::Claim, id, 1, Some(signer.reply_key)),
                signer.sign(Action::Release, id, 2, None),
            ]
            .map(|one| json::line(&one));
            request(
                "POST",
                &format!("/v1/paths/{id}/release"),
                "",
                &format!(r#"{{"claim":{claim},"attestations":[{attestation}]}}"#),
            )
        });
        self.target.run(&requests, connections, 200, "ciphertext")
    }

    /// Collects open claims again and again, which fills the nonce table. The claims are dated
    /// back, so that their nonces can be pruned after a minute and a half.
    pub fn collect(&self, ids: &[PathId], count: usize) -> Run {
        let ids = ids.iter().copied().cycle().take(count).collect::<Vec<_>>();
        let signer = &self.signer;
        let requests = prepare(&ids, |id| {
            let draft = Draft::new(
                Action::Claim,
                *id,
                signer.condition_hash,
                clock::now() - 270,
                &mut rng(),
            );
            let claim = json::line(
                &draft.to(signer.identity).attaching(Some(signer.reply_key)).sign(&signer.keys[1]),
            );
            request(
                "POST",
                &format!("/v1/paths/{id}/release"),
                "",
                &format!(r#"{{"claim":{claim},"attestations":[]}}"#),
            )
        });
        self.target.run(&requests, 64, 200, "ciphertext")
    }

    pub fn revoke(&mut self, count: usize) -> Run {
        let ids = self.draw(count);
        let signer = &self.signer;
        let body = |id: &PathId| {
            format!(r#"{{"transcript":{}}}"#, json::line(&signer.sign(Action::Revoke, id, 0, None)))
        };
        self.target.run(
            &prepare(&ids, |id| request("POST", &format!("/v1/paths/{id}/revoke"), "", &body(id))),
            64,
            200,
            "revoked",
        )
    }

    /// Of the ledger, without its write-ahead log, and the keyring.
    pub fn bytes_on_disk(&self) -> f64 {
        let size = match self.custodian.database {
            Database::Sqlite(_) => {
                "SELECT CAST(page_count * page_size AS TEXT) FROM pragma_page_count, \
                 pragma_page_size"
            }
            Database::Postgres { .. } => "SELECT pg_database_size(current_database())::text",
        };
        let slots = self.custodian.world.path(&format!("{}/keyring/slots.1", self.custodian.name));
        self.custodian.sql(size)[0].parse::<f64>().unwrap() + slots.metadata().unwrap().len() as f64
    }

    pub fn resident_mib(&self) -> f64 {
        let status = std::fs::read_to_string(self.proc().join("status")).unwrap();
        status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))
            .unwrap()
            .trim_end_matches("kB")
            .trim()
            .parse::<f64>()
            .unwrap()
            / 1024.0
    }

    /// Processor time so far, by the name of the daemon's threads.
    pub fn microseconds(&self) -> BTreeMap<String, f64> {
        let mut times = BTreeMap::new();
        for thread in self.proc().join("task").read_dir().unwrap().flatten() {
            let read = |name| std::fs::read_to_string(thread.path().join(name)).unwrap_or_default();
            let nanoseconds: f64 =
                read("schedstat").split(' ').next().unwrap().parse().unwrap_or(0.0);
            *times.entry(read("comm").trim().into()).or_default() += nanoseconds / 1000.0;
        }
        times
    }

    fn proc(&self) -> PathBuf {
        format!("/proc/{}", self.custodian.process.as_ref().unwrap().0.id()).into()
    }

    fn draw(&mut self, count: usize) -> Vec<PathId> {
        let one = |_| self.fresh.swap_remove(self.dice.below(self.fresh.len() as u64) as usize);
        (0..count).map(one).collect()
    }
}

impl Signer {
    fn sign(
        &self,
        action: Action,
        id: &PathId,
        role: usize,
        attachment: Option<Hash>,
    ) -> Transcript {
        let draft = Draft::new(action, *id, self.condition_hash, clock::now(), &mut rng())
            .attaching(attachment);
        Draft { custodian: action.names_custodian().then_some(self.identity), ..draft }
            .sign(&self.keys[role])
    }
}

fn prepare(ids: &[PathId], make: impl Fn(&PathId) -> Vec<u8> + Sync) -> Vec<Vec<u8>> {
    let (first, second) = ids.split_at(ids.len() / 2);
    std::thread::scope(|scope| {
        let other = scope.spawn(|| second.iter().map(&make).collect::<Vec<_>>());
        first
            .iter()
            .map(&make)
            .collect::<Vec<_>>()
            .into_iter()
            .chain(other.join().unwrap())
            .collect()
    })
}
