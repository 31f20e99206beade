//! Random instructions, restarts and clock jumps, played against the daemon and against a small
//! model that is written from the protocol's text and shares no code with `policy`.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, Condition, Nonce, PublicKey, Transcript};

use crate::support::{Custodian, DAY, Dice, Path, World, key};

#[derive(Default)]
struct Time {
    served: u64,
    /// The last time before the clock came into doubt.
    doubted_since: Option<u64>,
    /// The served time at that moment.
    served_at_doubt: u64,
    /// Since the last confirmation: the time that was confirmed, and what the clock before it
    /// would have said at served time 0. No game is served for long enough to end that.
    probation: Option<(u64, u64)>,
}

impl Time {
    /// The earliest that it can truly be. No game leaves the clock behind.
    fn earliest(&self, now: u64) -> u64 {
        let trusted =
            self.doubted_since.map_or(now, |since| since + self.served - self.served_at_doubt);
        self.probation.map_or(trusted, |(_, old)| trusted.min(old + self.served))
    }

    fn erases(&self, expires: u64, now: u64) -> bool {
        let agreed = |(confirmed, old)| confirmed < expires && expires <= old + self.served + 60;
        self.doubted_since.is_none() && expires <= now && self.probation.is_none_or(agreed)
    }
}

#[derive(Default)]
struct Model {
    opened: Option<u64>,
    alive: u64,
    vetoed: Option<u64>,
    vetoes: BTreeSet<PublicKey>,
    suspensions: BTreeSet<PublicKey>,
    suspended_at: BTreeMap<PublicKey, u64>,
    spent: HashSet<Nonce>,
    revoked: bool,
    releases: u64,
}

impl Model {
    fn claim(
        &mut self,
        c: &Condition,
        now: u64,
        time: &Time,
        attestations: &[Transcript],
    ) -> &'static str {
        let open = self.opened.filter(|opened| time.served < opened + c.wait + c.collect);
        let nonces: HashSet<_> = attestations.iter().map(|one| one.body.nonce).collect();
        let verifiers: BTreeSet<_> = attestations.iter().map(|one| one.signer).collect();
        let refusals = [
            ("stale", attestations.iter().any(|one| !in_date(one, c, now))),
            ("revoked", self.revoked || c.expires.is_some_and(|end| now >= end)),
            ("replayed", nonces.len() < attestations.len() || !nonces.is_disjoint(&self.spent)),
            ("voided", attestations.iter().any(|one| Some(one.body.timestamp) <= self.vetoed)),
            ("suspended", !self.suspensions.is_empty()),
            (
                "too-early",
                open.is_none() && c.not_before > Some(time.doubted_since.unwrap_or(now).min(now)),
            ),
            ("owner-active", open.is_none() && time.served < self.alive + c.silence.unwrap_or(0)),
            ("below-threshold", open.is_none() && (verifiers.len() as u64) < c.threshold),
        ];
        if let Some((code, _)) = refusals.iter().find(|(_, applies)| *applies) {
            return code;
        }
        let granted = time.served >= *self.opened.insert(open.unwrap_or(time.served)) + c.wait;
        self.spent.extend(nonces.iter().filter(|_| granted || open.is_none()));
        self.releases += u64::from(granted);
        if granted { "released" } else { "waiting" }
    }

    fn instruct(
        &mut self,
        c: &Condition,
        now: u64,
        time: &Time,
        sent: &Transcript,
    ) -> &'static str {
        let action = sent.body.action;
        let signer = sent.signer;
        let is_sign_of_life = was_in_date_between(sent, c, time.earliest(now), now);
        let has_expired = c.expires.is_some_and(|end| now >= end);
        let refusals = [
            ("stale", action == Action::CheckIn && !is_sign_of_life),
            ("stale", action == Action::Resume && !in_date(sent, c, now)),
            ("ok", action == Action::Revoke && self.revoked),
            ("revoked", self.revoked || (action == Action::Resume && has_expired)),
            ("replayed", self.spent.contains(&sent.body.nonce)),
            (
                "voided",
                action == Action::Resume
                    && self.suspended_at.get(&signer) > Some(&sent.body.timestamp),
            ),
            ("veto-used", action == Action::Veto && self.vetoes.contains(&signer)),
        ];
        if let Some((code, _)) = refusals.iter().find(|(_, applies)| *applies) {
            return code;
        }
        self.spent.insert(sent.body.nonce);
        match action {
            Action::Revoke => self.revoked = true,
            Action::Resume => self.suspensions.retain(|supervisor| *supervisor != signer),
            Action::Suspend => {
                self.suspensions.insert(signer);
                self.suspended_at
                    .insert(signer, now.max(self.suspended_at.get(&signer).copied().unwrap_or(0)));
                self.opened = None;
            }
            _ => {
                self.opened = None;
                self.vetoed = self.vetoed.max(Some(now));
                if signer != c.owner {
                    self.vetoes.insert(signer);
                } else if is_sign_of_life {
                    self.alive = time.served;
                    self.vetoes = BTreeSet::new();
                }
            }
        }
        "ok"
    }

    fn state(&mut self, c: &Condition, now: u64, time: &Time) -> &'static str {
        self.revoked |= c.expires.is_some_and(|end| time.erases(end, now));
        match self.opened.map(|opened| time.served - opened) {
            _ if self.revoked => "revoked",
            _ if !self.suspensions.is_empty() || c.expires.is_some_and(|end| now >= end) => {
                "suspended"
            }
            Some(age) if age < c.wait => "pending",
            Some(age) if age < c.wait + c.collect => "active",
            _ => "dormant",
        }
    }
}

fn in_date(transcript: &Transcript, c: &Condition, now: u64) -> bool {
    transcript.body.timestamp <= now + 300 && now <= transcript.body.timestamp + c.max_age
}

/// Whether `transcript` is in date at any instant from `first` to `last`. The first instant at
/// which it is no longer early is the only one that needs trying.
fn was_in_date_between(transcript: &Transcript, c: &Condition, first: u64, last: u64) -> bool {
    let soonest = first.max(transcript.body.timestamp.saturating_sub(300));
    soonest <= last && in_date(transcript, c, soonest)
}

struct Game {
    dice: Dice,
    custodian: Custodian,
    time: Time,
    /// Every transcript so far, to be sent again.
    drawer: Vec<Transcript>,
}

impl Game {
    fn enrol(&mut self) -> (Path, Model) {
        let now = self.custodian.world.now();
        let dice = &mut self.dice;
        let path = self.custodian.enrolled(|c| {
            c.threshold = dice.below(3);
            c.verifiers.retain(|_| c.threshold > 0);
            c.wait = dice.pick(&[0, 10, 20]);
            c.collect = dice.pick(&[1, 10, 30]);
            c.max_age = dice.pick(&[10, 1000]);
            c.silence = dice.pick(&[None, None, Some(20)]);
            c.not_before = dice.pick(&[None, None, Some(now + 30)]);
            c.expires = dice.pick(&[None, None, Some(now + 100)]);
        });
        self.drawer.clear();
        (path, Model { alive: self.time.served, ..Model::default() })
    }

    fn transcript(&mut self, path: &Path, action: Action, role: &str, signers: u64) -> Transcript {
        let old: Vec<_> =
            self.drawer.iter().filter(|old| old.body.action == action).cloned().collect();
        if !old.is_empty() && self.dice.below(5) == 0 {
            return self.dice.pick(&old);
        }
        let role =
            if signers == 0 { role.into() } else { format!("{role} {}", self.dice.below(signers)) };
        let timestamp = path
            .world
            .now()
            .saturating_add_signed(self.dice.pick(&[0, 0, 0, 0, 0, 1, 1, -1, -10, -11, 300, 301]));
        self.drawer.push_mut(Draft { timestamp, ..path.draft(action) }.sign(&key(&role))).clone()
    }

    fn disturb(&mut self) {
        let world = self.custodian.world.clone();
        let before = self.custodian.world.now();
        let doubted = match self.dice.below(6) {
            0 | 1 => {
                let outage = self.dice.pick(&[0, 10, 10, 20, 8 * DAY]);
                if self.dice.below(2) == 0 {
                    self.custodian.stop()
                } else {
                    self.custodian.kill()
                }
                world.advance(outage);
                self.custodian.start();
                outage > 7 * DAY
            }
            2 => {
                let jump = self.dice.pick(&[10, 60, 61, 500]);
                world.jump(jump);
                jump > 60
            }
            3 => {
                world.jump(-5000);
                self.custodian.sync();
                world.jump(5000);
                true
            }
            _ => {
                self.custodian
                    .admin("POST", "clock/confirm", serde_json::json!({"time": before}))
                    .is(200);
                if self.time.doubted_since.is_some() {
                    let old = self.time.earliest(before) - self.time.served;
                    self.time.probation = Some((before, old));
                }
                self.time.doubted_since = None;
                false
            }
        };
        if doubted && self.time.doubted_since.is_none() {
            self.time.doubted_since = Some(before);
            self.time.served_at_doubt = self.time.served;
        }
    }

    /// Gives what the daemon said and what the model did.
    fn step(&mut self, path: &Path, model: &mut Model) -> (String, &'static str) {
        let c = &path.condition;
        let now = path.world.now();
        let sent = match self.dice.below(100) {
            0..40 => {
                let count = if c.threshold == 0 {
                    0
                } else {
                    self.dice.pick(&[0, 1, c.threshold, c.threshold, 3])
                };
                let attestations: Vec<_> = (0..count)
                    .map(|_| self.transcript(path, Action::Release, "verifier", 3))
                    .collect();
                let answer = path.claim(&self.custodian, &attestations);
                let said = [(200, "released"), (202, "waiting")]
                    .into_iter()
                    .find(|(status, _)| *status == answer.status)
                    .map_or(answer.code(), |(_, said)| said);
                return (said.into(), model.claim(c, now, &self.time, &attestations));
            }
            40..70 => {
                let seconds = self.dice.pick(&[1, 1, 9, 10, 10]);
                path.world.advance(seconds);
                self.time.served += seconds;
                return ("ok".into(), "ok");
            }
            70..76 => {
                self.disturb();
                return ("ok".into(), "ok");
            }
            76..79 => self.transcript(path, Action::Veto, "owner", 0),
            79..84 => self.transcript(path, Action::Veto, "guardian", 2),
            84..87 => self.transcript(path, Action::CheckIn, "owner", 0),
            87..90 => self.transcript(path, Action::Suspend, "supervisor", 2),
            90..99 => self.transcript(path, Action::Resume, "supervisor", 2),
            _ => self.transcript(path, Action::Revoke, "owner", 0),
        };
        (
            path.deliver(&self.custodian, &sent).code().into(),
            model.instruct(c, now, &self.time, &sent),
        )
    }
}

#[test]
fn the_daemon_releases_exactly_when_the_model_does() {
    let mut seen = BTreeMap::<_, u64>::new();
    for seed in 0..3 {
        let mut game = Game {
            dice: Dice::new(seed),
            custodian: World::new().custodian("a"),
            time: Time::default(),
            drawer: Vec::new(),
        };
        for round in 0..14 {
            let (path, mut model) = game.enrol();
            for step in 0..50 {
                let place =
                    format!("seed {seed}, round {round}, step {step}: {:?}", path.condition);
                let (said, expected) = game.step(&path, &mut model);
                assert_eq!(said, expected, "{place}");
                let status = path.status(&game.custodian).is(200).body;
                assert_eq!(
                    status["state"],
                    model.state(&path.condition, path.world.now(), &game.time),
                    "{place}"
                );
                assert_eq!(status["releases"], model.releases, "{place}");
                *seen.entry(expected).or_default() += 1;
            }
        }
        game.custodian.audit();
    }
    println!("{seen:?}");
    assert_eq!(seen.len(), 12, "the game no longer reaches every outcome: {seen:?}");
}
