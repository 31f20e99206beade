//! Owners, verifiers, guardians and supervisors, through the wallet's library as its commands use
//! it.

use std::fs;
use std::rc::Rc;

use ctdap::protocol::primitives::sha256;
use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, Hex, SigningKey};
use ctdap::system::rng;
use ctdap::system::simulated::Request;
use ctdap::wallet::{
    Added, Credential, Expected, Network, NewWallet, PathHealth, Plan, Profile, Replacing, Report,
    Role, Secret, Wallet,
};
use serde_json::json;

use crate::estate::Estate;
use crate::history::{DAY, FIRMS, OWNERS, PathAct, Terms, VERIFIERS};
use crate::world::{Invariant, Outcome, World, ensure};

/// The key of a role, such as `supervisor` or `verifier 0`.
pub fn key(role: &str) -> SigningKey {
    SigningKey::from_seed(&sha256(&[role.as_bytes()]))
}

/// Each party's computer remembers custodians' cards and checkpoints by itself.
pub fn network(world: &World, party: &str) -> Network {
    let mut network = Network::default();
    network.memory = Some(world.file(&format!("state-of-{party}")));
    network
}

pub fn new_wallets(world: &World) -> Vec<Rc<Wallet>> {
    let create = |number| {
        let mut new = NewWallet::from(Credential::generate());
        new.profile = Profile::Mobile;
        Wallet::create(&world.file(&format!("wallet-{number}")), &Secret::generate(), &new).unwrap()
    };
    (0..OWNERS).map(create).map(Rc::new).collect()
}

/// One name in one owner's wallet, with every kit that has had it.
pub struct Family {
    name: String,
    wallet: Rc<Wallet>,
    owner: SigningKey,
    /// Oldest first.
    pub estates: Vec<Estate>,
    /// Which of them is, or last was, in the path's folder.
    current: usize,
    has_unacknowledged_loss: bool,
}

impl Family {
    pub fn found(world: &World, number: usize, wallet: Rc<Wallet>, terms: &Terms) -> Self {
        let mut family = Self {
            name: format!("path-{number}"),
            owner: wallet.owner_key().unwrap(),
            wallet,
            estates: Vec::new(),
            current: 0,
            has_unacknowledged_loss: false,
        };
        let plan = family.plan(world, terms).unwrap();
        let credential = Credential::generate();
        let added = family.wallet.add_path(
            &plan,
            credential.clone().into(),
            &network(world, "owner"),
            &mut drop,
        );
        family.hand_over(added.unwrap(), credential);
        family
    }

    pub fn estate(&mut self) -> &mut Estate {
        &mut self.estates[self.current]
    }

    pub fn act(&mut self, world: &World, act: &PathAct) -> Outcome {
        match act {
            PathAct::Attest(verifiers) => {
                self.estates.iter_mut().for_each(|it| it.attest(*verifiers))
            }
            PathAct::Activate => drop(self.estate().activate(world)?),
            PathAct::ActivateWithout { firm } => {
                world.mishaps.borrow_mut().unreachable.push(*firm);
                drop(self.estate().activate(world)?);
            }
            PathAct::NearExpiry(spare) => {
                let condition = &self.estate().path().condition;
                let moment = condition.expires.unwrap_or(0).saturating_sub(condition.wait + spare);
                world.pass(moment.saturating_sub(world.now()));
            }
            PathAct::Return(hundredths) => self.estate().keep_appointment(world, *hundredths)?,
            PathAct::Grab => {
                self.estates.iter().rev().take(2).for_each(|estate| estate.grab(world))
            }
            PathAct::Send(action @ (Action::Suspend | Action::Resume)) => {
                self.send_as(world, *action, "supervisor")?
            }
            PathAct::Send(action) => self.instruct(world, *action)?,
            PathAct::GuardianVetoes => self.send_as(world, Action::Veto, "guardian")?,
            PathAct::SendOldVeto => {
                let estate = self.estate();
                let report =
                    estate.path().send(&estate.old_veto, &network(world, "guardian")).unwrap();
                rely_on(world, estate, &report)?;
            }
            PathAct::PressLink { firm } => self.press_link(world, *firm),
            PathAct::ChangeAddress => self.change_address(world),
            PathAct::Check => self.check(world)?,
            PathAct::Acknowledge => self.acknowledge(world),
            PathAct::Replace(terms) => self.replace(world, terms)?,
            PathAct::LoseFolder => {
                self.has_unacknowledged_loss |=
                    fs::remove_dir_all(self.wallet.folder().path_folder(&self.name)).is_ok();
            }
            PathAct::Operator { firm, action } => {
                let route = format!("paths/{}/{action}", self.estate().kit.id());
                world.firm(*firm).admin(world, &route, json!({"reason": "a court order"}));
            }
            PathAct::VetoInCrowd { .. } => unreachable!("a crowd takes two families"),
        }
        Ok(())
    }

    /// A request as a careless client would make it, with a nonce that it has used before.
    pub fn careless_request(
        &self,
        world: &World,
        firm: usize,
        action: Action,
        nonce: [u8; 16],
    ) -> Request {
        let estate = &self.estates[self.current];
        let signer = match action {
            Action::Claim => return estate.claim_request(world, firm, Hex(nonce), &[]),
            Action::Suspend | Action::Resume => key("supervisor"),
            _ => self.owner.clone(),
        };
        let firm = world.firm(firm);
        let path = estate.path();
        let draft =
            Draft::new(action, path.path_id, path.condition.hash(), world.now(), &mut rng());
        let transcript = Draft { nonce: Hex(nonce), ..draft }.sign(&signer);
        firm.request(
            &format!("/v1/paths/{}/{action}", path.id()),
            &json!({"transcript": transcript}),
        )
    }

    /// As `--wallet` does for a veto or check-in. A revocation is of the current path alone.
    fn instruct(&mut self, world: &World, action: Action) -> Outcome {
        let keys = [self.owner.clone()];
        for watched in self.wallet.folder().watched(&self.name).into_iter().flatten() {
            if action == Action::Revoke && !matches!(watched.role, Role::Current | Role::Missing) {
                continue;
            }
            let (report, forgotten) =
                watched.instruct(action, &keys, &network(world, "owner")).unwrap().unwrap();
            assert!(forgotten.is_none(), "{forgotten:?}");
            rely_on(world, self.estate_of(&watched.path.unwrap().id()), &report)?;
        }
        Ok(())
    }

    fn send_as(&mut self, world: &World, action: Action, role: &str) -> Outcome {
        let estate = self.estate();
        let signer = key(role);
        let transcript = estate.path().sign(action, &signer, None).unwrap();
        let report =
            estate.path().send_as(&transcript, Some(&signer), &network(world, role)).unwrap();
        rely_on(world, estate, &report)
    }

    fn press_link(&mut self, world: &World, firm: usize) {
        let id = self.estate().path().path_id;
        let mut firm = world.firm(firm);
        for mail in firm.take_mail(world).into_iter().filter(|mail| mail.path_id == id) {
            let press = mail.link.map(|tag| firm.request(&format!("/veto/{id}/{tag}"), &json!({})));
            firm.serve(world, press.as_slice());
        }
    }

    fn change_address(&mut self, world: &World) {
        let address = format!("owner-{}@example.org", Hex::<4>::random(&mut rng()));
        let estate = &mut self.estates[self.current];
        if self
            .wallet
            .folder()
            .set_contact(estate.path(), &self.owner, &address, &network(world, "owner"))
            .is_ok()
        {
            estate.address = address;
        }
    }

    fn check(&mut self, world: &World) -> Outcome {
        let folder = self.wallet.folder();
        // The command checks the names that the wallet lists, and no others.
        let health = match folder.path_names().unwrap().contains(&self.name) {
            true => folder.check_path(
                &self.name,
                std::slice::from_ref(&self.owner),
                &network(world, "owner"),
            ),
            false => PathHealth::default(),
        };
        let has_one_candidate =
            self.estates.len() == 1 || self.wallet.folder().path_kit(&self.name).is_ok();
        if let Some(outlook) = health.outlook.as_ref().filter(|_| has_one_candidate) {
            self.estate().rely_on(world, outlook, &health.holders)?;
        }
        if !health.problems.is_empty() {
            return Ok(());
        }
        (0..self.estates.len()).try_for_each(|place| self.confirm_nothing_to_do(world, place))
    }

    /// A check has said "Nothing to do". That must be so.
    fn confirm_nothing_to_do(&self, world: &World, place: usize) -> Outcome {
        let estate = &self.estates[place];
        let condition = &estate.path().condition;
        let shares = estate.shares(world);
        if shares.iter().any(|share| share.was_revived) || estate.has_misled_holder(world) {
            return Ok(());
        }
        let deny = |is_so: bool, fact: &str| {
            ensure(!is_so, Invariant::Verdict, || {
                format!("a check found nothing to do, but {fact}")
            })
        };
        let is_guarded =
            condition.wait > 0 || condition.threshold > 0 || condition.silence.is_some();
        deny(
            is_guarded && estate.is_open(world) && !estate.opening_is_known,
            "the heir has the key",
        )?;
        let is_erased_everywhere = shares.iter().all(|share| share.is_erased);
        if is_erased_everywhere
            || !estate.are_enough(world, |_, share| share.releases > 0 || !share.is_erased)
        {
            return Ok(());
        }
        deny(place != self.current, "a path that was replaced can still open")?;
        deny(self.has_unacknowledged_loss, "the path's folder is gone")?;
        let expires_soon = condition.expires.is_some_and(|end| end < world.now() + DAY);
        deny(expires_soon && !estate.expiry_is_known, "the path is about to expire")?;
        for (firm, share) in estate.firms().into_iter().zip(shares) {
            deny(share.is_pending(world.firm(firm).served), "a claim is waiting")?;
            deny(
                share.address.is_some_and(|address| address != estate.address),
                "notices go elsewhere",
            )?;
        }
        Ok(())
    }

    /// The owner acknowledges whatever the wallet lets them.
    fn acknowledge(&mut self, world: &World) {
        let keys = [self.owner.clone()];
        let network = network(world, "owner");
        let problems =
            self.wallet.folder().check_path(&self.name, &keys, &network).problems.join("\n");
        for expected in
            Expected::ALL.iter().filter(|it| problems.contains(&format!(" {it} --wallet")))
        {
            if self.wallet.folder().acknowledge(&self.name, *expected, &keys, &network).is_err() {
                continue;
            }
            self.has_unacknowledged_loss &= *expected != Expected::MissingKit;
            for estate in &mut self.estates {
                estate.opening_is_known |= *expected == Expected::Release && estate.is_open(world);
                estate.expiry_is_known |= *expected == Expected::Expiry;
            }
        }
    }

    /// As the command does: it finishes a replacement that was begun, or else begins one.
    fn replace(&mut self, world: &World, terms: &Terms) -> Outcome {
        let network = network(world, "owner");
        let how = Replacing::default();
        if !self.wallet.folder().is_being_replaced(&self.name) {
            let credential = Credential::generate();
            let begun = self.plan(world, terms).and_then(|plan| {
                self.wallet.begin_replacing(
                    &plan,
                    credential.clone().into(),
                    how,
                    &network,
                    &mut drop,
                )
            });
            let Ok(added) = begun else { return Ok(()) };
            self.hand_over(added, credential);
        }
        let Ok((_, Some(outlook))) = self.wallet.take_over(&self.name, how, &network, &mut drop)
        else {
            return Ok(());
        };
        let old = self.estate();
        old.rely_on(world, &outlook, &[])?;
        let shares = old.shares(world);
        let has_ended = !old.are_enough(world, |_, share| share.releases > 0 || !share.is_erased);
        let is_over = has_ended || shares.iter().all(|share| share.is_erased);
        let is_excused =
            shares.iter().any(|share| share.was_revived) || old.has_misled_holder(world);
        self.current = self.estates.len() - 1;
        ensure(is_over || is_excused, Invariant::Verdict, || {
            "a replacement succeeded, and the old path can still open".into()
        })
    }

    fn hand_over(&mut self, added: Added, credential: Credential) {
        // The plan always has the first address, and must not bring it back.
        let address =
            self.estates.get(self.current).map_or(FIRST_ADDRESS.into(), |it| it.address.clone());
        self.estates.push(Estate {
            old_veto: added.kit.path().unwrap().sign(Action::Veto, &self.owner, None).unwrap(),
            kit: added.kit,
            credential,
            public_key: added.public_key,
            attestations: Vec::new(),
            address,
            appointment: None,
            opening_is_known: false,
            expiry_is_known: false,
            promises: Vec::new(),
        });
    }

    fn estate_of(&mut self, path_id: &str) -> &mut Estate {
        self.estates.iter_mut().find(|estate| estate.kit.id() == path_id).unwrap()
    }

    /// With a new token from each custodian that can give one.
    fn plan(&self, world: &World, terms: &Terms) -> ctdap::Result<Plan> {
        for firm in 0..FIRMS {
            if let Some(token) =
                world.firm(firm).admin(world, "tokens", json!({"name": "owner"}))["token"].as_str()
            {
                fs::write(world.file(&format!("firm-{firm}.token")), token).unwrap();
            }
        }
        Plan::parse(&plan_text(&self.name, terms), &world.file(""))
    }
}

const FIRST_ADDRESS: &str = "owner@example.org";

fn rely_on(world: &World, estate: &mut Estate, report: &Report) -> Outcome {
    report
        .outlook
        .as_ref()
        .map_or(Ok(()), |outlook| estate.rely_on(world, outlook, &report.holders))
}

fn plan_text(name: &str, terms: &Terms) -> String {
    let mut lines = vec![
        format!("name = \"{name}\""),
        format!("context = {{ algorithm = \"ed25519\", domain = \"{name}\" }}"),
        "statement = \"The owner has died.\"".into(),
        "profile = \"mobile\"".into(),
        format!("email = \"{FIRST_ADDRESS}\""),
        format!("guardians = [\"{}\"]", key("guardian").public()),
        format!("supervisors = [\"{}\"]", key("supervisor").public()),
        format!("wait = \"{}s\"", terms.wait),
        format!("collect = \"{}s\"", terms.collect),
    ];
    if terms.attestations > 0 {
        let keys =
            (0..VERIFIERS).map(|number| key(&format!("verifier {number}")).public().to_string());
        lines.push(format!("verifiers = {:?}", keys.collect::<Vec<_>>()));
        lines.push(format!("threshold = {}", terms.attestations));
    }
    let soonest = terms.starts_in.max(terms.silence).unwrap_or(0) + terms.wait;
    lines.extend(terms.silence.map(|silence| format!("silence = \"{silence}s\"")));
    lines.extend(terms.starts_in.map(|delay| format!("not_before = \"in {delay}s\"")));
    lines.extend(terms.lasts.map(|lasts| format!("expires = \"in {}s\"", soonest + lasts)));
    for (threshold, firms) in &terms.factors {
        let holder = |firm| {
            format!("{{ card = \"firm-{firm}/card.json\", token_file = \"firm-{firm}.token\" }}")
        };
        let holders: Vec<_> = firms.iter().map(holder).collect();
        lines.push(format!(
            "[[factors]]\nthreshold = {threshold}\nholders = [{}]",
            holders.join(", ")
        ));
    }
    lines.join("\n")
}
