//! Owners, verifiers, guardians and supervisors, through the wallet's library as its commands use
//! it.

use std::fs;
use std::rc::Rc;

use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, Hex, SigningKey};
use ctdap::system::rng;
use ctdap::system::simulated::Request;
use ctdap::wallet::{
    Added, Credential, Expected, Network, NewWallet, PathHealth, Plan, Profile, Recipient,
    Replacing, Report, Role, Secret, Takeover, Wallet,
};
use serde_json::json;

use crate::estate::Estate;
use crate::history::{DAY, FIRMS, OWNERS, PathAct, Terms};
use crate::plan::{FIRST_ADDRESS, key, plan_text, without_leaving_firms};
use crate::world::{Invariant, Outcome, World, ensure};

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
    pub name: String,
    pub wallet: Rc<Wallet>,
    pub owner: SigningKey,
    /// Oldest first.
    pub estates: Vec<Estate>,
    /// Which of them is, or last was, in the path's folder.
    pub current: usize,
    /// Which of them the heir has on paper: the oldest that is meant to lead to the current one.
    pub first_sheet: usize,
    /// The URLs that the owner has written on that sheet, each after its firm's name.
    pub written_urls: Vec<(String, String)>,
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
            first_sheet: 0,
            written_urls: Vec::new(),
            has_unacknowledged_loss: false,
        };
        let plan = family.plan(world, terms).unwrap();
        let recipient = Recipient::generate();
        let credential = recipient.credential.clone();
        let added = family.wallet.add_path(&plan, recipient, &network(world, "owner"), &mut drop);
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
            PathAct::Check => drop(self.check(world)?),
            PathAct::Acknowledge => self.acknowledge(world),
            PathAct::Replace(terms) => self.replace(world, terms, Replacing::default())?,
            PathAct::Forward(terms, abandons) => {
                let mut how = Replacing::default();
                how.keep_credential = true;
                how.abandon_old = *abandons;
                self.replace(world, terms, how)?
            }
            PathAct::Mend => self.mend(world),
            PathAct::HearOfMove { firm } => self.hear_of_move(world, *firm),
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

    /// Runs `path check`. It says whether that was content with a path that has not ended.
    pub fn check(&mut self, world: &World) -> Outcome<bool> {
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
            return Ok(false);
        }
        (0..self.estates.len()).try_for_each(|place| self.confirm_nothing_to_do(world, place))?;
        let is_live = health.outlook.is_some() && !health.ended;
        if is_live {
            self.confirm_first_sheet_leads_on(world)?;
        }
        Ok(is_live)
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
            self.update_sheet(world, *expected);
            for estate in &mut self.estates {
                estate.opening_is_known |= *expected == Expected::Release && estate.is_open(world);
                estate.expiry_is_known |= *expected == Expected::Expiry;
            }
        }
    }

    /// As the command does: it finishes a replacement that was begun, or else begins one.
    fn replace(&mut self, world: &World, terms: &Terms, how: Replacing) -> Outcome {
        let network = network(world, "owner");
        if !self.wallet.folder().is_being_replaced(&self.name) {
            let recipient = match how.keep_credential {
                true => self.estate().credential.clone().into(),
                false => Recipient::generate(),
            };
            let credential = recipient.credential.clone();
            let begun = self.plan(world, terms).and_then(|plan| {
                self.wallet.begin_replacing(&plan, recipient, how, &network, &mut drop)
            });
            let Ok(added) = begun else { return Ok(()) };
            self.hand_over(added, credential);
        }
        let Ok(Takeover { old: Some(outlook), keeps_credential, .. }) =
            self.wallet.take_over(&self.name, None, how, &network, &mut drop)
        else {
            return Ok(());
        };
        if !keeps_credential {
            self.first_sheet = self.estates.len() - 1;
            self.written_urls.clear();
        }
        let old = self.estate();
        old.rely_on(world, &outlook, &[])?;
        let shares = old.shares(world);
        let has_ended = !old.are_enough(world, |_, share| share.releases > 0 || !share.is_erased);
        let is_over = has_ended || shares.iter().all(|share| share.is_erased);
        let is_excused =
            shares.iter().any(|share| share.was_revived) || old.has_misled_holder(world);
        self.current = self.estates.len() - 1;
        ensure(is_over || is_excused || how.abandon_old, Invariant::Verdict, || {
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
        Plan::parse(&plan_text(&self.name, &without_leaving_firms(world, terms)), &world.file(""))
    }
}

fn rely_on(world: &World, estate: &mut Estate, report: &Report) -> Outcome {
    report
        .outlook
        .as_ref()
        .map_or(Ok(()), |outlook| estate.rely_on(world, outlook, &report.holders))
}
