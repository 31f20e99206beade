//! One custodian: its real daemon and folder, its clock, and the model of what it may do.

use std::path::PathBuf;
use std::time::Duration;

use ctdap::custodian::folder::Folder;
use ctdap::custodian::http::InProcess;
use ctdap::custodian::keyring::lock::{Credential, NewLock};
use ctdap::custodian::notify::Email;
use ctdap::custodian::rotate;
use ctdap::custodian::settings::{Limits, Settings};
use ctdap::custodian::setup;
use ctdap::protocol::PublicKey;
use ctdap::protocol::card::Pin;
use ctdap::system::simulated::Request;
use serde_json::{Value, json};

use crate::changes::Years;
use crate::history::{DAY, FirmAct};
use crate::model::{self, Moment, Shares};
use crate::recorder::Recording;
use crate::storage::Copies;
use crate::world::{Invariant, Outcome, World, ensure};

pub struct Firm {
    pub number: usize,
    pub identity: PublicKey,
    pub settings: Settings,
    pub credential: Credential,
    pub daemon: Option<InProcess>,
    pub shares: Shares,
    pub copies: Copies,
    pub recordings: Vec<Recording>,
    pub clock_error: i64,
    /// Seconds for which it has been up.
    pub served: u64,
    pub sends_mail: bool,
    /// Its ledger has damage that no mending or restore has dealt with.
    pub is_damaged: bool,
    /// It has believed a wrong clock, in one of the ways that the threat model excludes.
    pub is_misled: bool,
    pub total_losses: u64,
    /// How many things have happened to it that may excuse a broken appointment.
    pub incidents: u64,
    pub years: Years,
}

impl Firm {
    pub fn found(world: &World, number: usize) -> Self {
        let settings = settings(number, world.file(&format!("firm-{number}")));
        let lock = NewLock::shares(1, 1).unwrap();
        let folder = world.run(0, setup::create(settings.clone(), &lock, || Ok(()))).unwrap();
        let mut firm = Self {
            number,
            identity: folder.profile.identity,
            years: Years::at(folder.url()),
            settings,
            credential: lock.credential().clone(),
            daemon: None,
            shares: Shares::new(),
            copies: Copies::default(),
            recordings: Vec::new(),
            clock_error: 0,
            served: 0,
            sends_mail: true,
            is_damaged: false,
            is_misled: false,
            total_losses: 0,
            incidents: 0,
        };
        firm.start(world).unwrap();
        firm
    }

    pub fn number_in(url: &str) -> usize {
        url["https://firm-".len()..][..1].parse().unwrap()
    }

    pub fn folder(&self) -> Folder {
        Folder::open(self.settings.clone()).unwrap()
    }

    pub fn own_time(&self, world: &World) -> u64 {
        world.now().saturating_add_signed(self.clock_error)
    }

    /// Whether it has gone wrong in a way after which the threat model promises no verdict.
    pub fn is_excused(&self) -> bool {
        self.is_misled || self.years.is_rolled_back_unseen
    }

    /// `None` while it is down.
    pub fn pin(&self) -> Option<Pin> {
        self.daemon.as_ref().map(InProcess::pin)
    }

    pub fn request(&self, route: &str, body: &Value) -> Request {
        let url = format!("https://firm-{}.example{route}", self.number);
        Request { method: "POST".into(), url, token: None, body: body.to_string() }
    }

    /// Serves requests in one batch, and shows each to the model. While it is down, none is
    /// answered.
    pub fn serve(&mut self, world: &World, requests: &[Request]) -> Vec<(u16, Vec<u8>)> {
        let at = Moment {
            true_time: world.now(),
            own_time: self.own_time(world),
            served: self.served,
            is_damaged: self.is_damaged,
            is_misled: self.is_excused(),
        };
        let Some(daemon) = &mut self.daemon else { return Vec::new() };
        let replies = world.run(self.clock_error, daemon.serve(requests));
        for (request, (status, body)) in requests.iter().zip(&replies) {
            world.report(model::observe(&mut self.shares, at, request, *status, body));
            if request.method == "PUT" && *status == 201 {
                world.report(self.record(request));
            }
        }
        replies
    }

    /// An operator's request. The reply is `null` if there was none.
    pub fn admin(&mut self, world: &World, route: &str, body: Value) -> Value {
        let token = std::fs::read_to_string(self.settings.data.join("admin.token")).unwrap();
        let request = self.request(&format!("/admin/v1/{route}"), &body);
        let reply =
            self.serve(world, &[Request { token: Some(token.trim().into()), ..request }]).pop();
        reply.and_then(|(_, body)| serde_json::from_slice(&body).ok()).unwrap_or_default()
    }

    pub fn take_mail(&self, world: &World) -> Vec<Email> {
        let taken =
            self.daemon.as_ref().map(|daemon| world.run(self.clock_error, daemon.take_mail()));
        taken.and_then(Result::ok).unwrap_or_default()
    }

    pub fn live_through(&mut self, world: &World, seconds: u64) {
        if self.years.closes.is_some_and(|closes| closes <= world.now()) {
            self.close(world);
        }
        if self.daemon.is_some() {
            self.served += seconds;
            self.tick(world);
            // A real daemon reloads every second, which would slow every step here.
            if seconds >= DAY || self.has_recording_of_erased_share() {
                self.reload(world);
            }
            world.report(self.check_recordings());
        }
    }

    pub fn tick(&mut self, world: &World) {
        if let Some(daemon) = &mut self.daemon {
            world.run(self.clock_error, daemon.tick());
        }
    }

    pub fn act(&mut self, world: &World, act: &FirmAct) -> Outcome {
        if self.years.is_closed {
            return Ok(());
        }
        self.incidents += u64::from(!matches!(
            act,
            FirmAct::BackUp
                | FirmAct::DeleteStatements
                | FirmAct::Export
                | FirmAct::RotateCredential
                | FirmAct::RotateTls
        ));
        match *act {
            FirmAct::Stop => self.stop(world),
            FirmAct::Kill => self.kill(world),
            FirmAct::Start => self.start(world)?,
            FirmAct::Jump(error) => self.set_clock(world, error),
            FirmAct::SetClockRightAndConfirm => {
                self.set_clock(world, 0);
                self.confirm_clock(world);
            }
            FirmAct::ConfirmClockAsItIs => self.confirm_clock(world),
            FirmAct::BackUp => self.back_up(world)?,
            FirmAct::DeleteStatements => {
                for id in Vec::from_iter(self.shares.keys().cloned()) {
                    self.admin(
                        world,
                        &format!("paths/{id}/delete-statement"),
                        json!({"reason": "asked"}),
                    );
                }
            }
            FirmAct::Export => self.export(world)?,
            FirmAct::Restore(loss) => self.restore(world, loss)?,
            FirmAct::Damage(part, place) => self.damage(part, place),
            FirmAct::Mend => self.mend(world),
            FirmAct::RotateTls => {
                let rotated = world.run(self.clock_error, rotate::tls(&self.folder(), None, None));
                self.expect_to_work("a rotation", rotated)?;
                self.reload(world);
            }
            FirmAct::RotateCredential => self.relock(world, false)?,
            FirmAct::RotateMasterKey => {
                self.stop(world);
                self.relock(world, true)?;
                self.start(world)?;
            }
            FirmAct::SwitchMail => {
                self.stop(world);
                self.sends_mail = !self.sends_mail;
                self.start(world)?;
            }
        }
        Ok(())
    }

    pub fn start(&mut self, world: &World) -> Outcome {
        if self.daemon.is_some() || self.years.is_closed {
            return Ok(());
        }
        // A start cannot tell a wrong clock from an outage.
        self.is_misled |= self.clock_error != 0;
        let starting = InProcess::start(self.folder(), self.credential.clone(), self.sends_mail);
        self.daemon = self.expect_to_work("a start", world.run(self.clock_error, starting))?;
        Ok(())
    }

    pub fn stop(&mut self, world: &World) {
        self.tick(world);
        self.tick(world);
        self.kill(world);
    }

    pub fn kill(&mut self, world: &World) {
        if let Some(daemon) = self.daemon.take() {
            world.run(self.clock_error, daemon.kill());
        }
    }

    /// Only damage excuses the failure of an operator's command.
    pub fn expect_to_work<T>(&self, what: &str, done: anyhow::Result<T>) -> Outcome<Option<T>> {
        if let Err(error) = &done {
            ensure(self.is_damaged, Invariant::Records, || format!("{what} failed: {error:#}"))?;
        }
        Ok(done.ok())
    }

    fn set_clock(&mut self, world: &World, error: i64) {
        // A daemon that cannot commit has nowhere to note the jump that it sees.
        let is_watched = self.daemon.is_some() && !self.is_damaged;
        self.is_misled |= !is_watched && error != self.clock_error;
        self.clock_error = error;
        self.tick(world);
        self.reload(world);
    }

    fn confirm_clock(&mut self, world: &World) {
        self.is_misled |= self.daemon.is_some() && self.clock_error != 0;
        self.admin(world, "clock/confirm", json!({"time": self.own_time(world)}));
        self.reload(world);
    }

    pub fn reload(&self, world: &World) {
        if let Some(daemon) = &self.daemon {
            world.run(self.clock_error, async { daemon.reload() }).unwrap();
        }
    }

    fn relock(&mut self, world: &World, master_key: bool) -> Outcome {
        let lock = NewLock::shares(1, 1).unwrap();
        let new = lock.credential().clone();
        let folder = self.folder();
        let rotated = world.run(self.clock_error, async {
            match master_key {
                true => rotate::master_key(&folder, &self.credential, || Ok(lock)).await,
                false => rotate::credential(&folder, &self.credential, || Ok(lock)).await,
            }
        });
        if self.expect_to_work("a rotation", rotated)?.is_some() {
            self.credential = new;
        }
        Ok(())
    }
}

/// The defaults of `ctdap serve`, with two mirrors.
pub fn settings(number: usize, data: PathBuf) -> Settings {
    let unused = "127.0.0.1:0".parse().unwrap();
    Settings {
        keyrings: vec![data.join("keyring"), data.join("mirror")],
        data,
        name: Some(format!("firm-{number}")),
        url: Some(format!("https://firm-{number}.example")),
        closes: None,
        disowned: false,
        peers: Vec::new(),
        listen: unused,
        admin_listen: unused,
        database: None,
        database_password_file: None,
        pkcs11_module: None,
        revocation_delay: 7 * DAY,
        require_reachable: false,
        limits: Limits {
            refusals_per_minute: 1000,
            connections: 512,
            log_budget: 4 << 20,
            client_timeout: Duration::from_secs(10),
        },
        smtp: None,
        webhook: None,
    }
}
