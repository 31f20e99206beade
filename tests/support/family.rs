//! An owner's wallet, a notary and some custodians, all through the command line.

use super::{Custodian, Ran, World, case, source};

/// A world with a wallet in `wallet/`, its credential in `owner.words`, and a key in `notary.pem`.
pub struct Family {
    /// Its methods can be called on the family itself.
    pub world: World,
    /// Each is serving, in the order of their names.
    pub custodians: Vec<Custodian>,
}

impl std::ops::Deref for Family {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl Family {
    /// A family with a mock clock, and this many custodians, named `a`, `b`, `c` and so on.
    pub fn new(custodians: usize) -> Self {
        Self::with_wallet(World::new(), custodians, "")
    }

    /// As [`Self::new`], with the wallet of the case `mnemonic.txt` imported.
    pub fn importing(custodians: usize) -> Self {
        let world = World::new();
        world.copy(&case("mnemonic.txt"), "mnemonic.txt");
        Self::with_wallet(world, custodians, "--import mnemonic.txt")
    }

    /// As [`Self::new`], in this world and with more flags for `wallet new`.
    pub fn with_wallet(world: World, custodians: usize, flags: &str) -> Self {
        let custodians =
            ('a'..).take(custodians).map(|name| world.custodian(&name.to_string())).collect();
        world
            .run(&format!(
                "wallet new --wallet wallet --credential-out owner.words --profile mobile {flags}"
            ))
            .ok();
        let family = Self { world, custodians };
        family.signer("notary");
        family
    }

    /// Makes a key in `NAME.pem`, with its public half in `NAME.pub`.
    pub fn signer(&self, name: &str) {
        self.write(&format!("{name}.pub"), self.run(&format!("key new {name}.pem")).ok().out);
    }

    /// Writes `NAME.toml`. `fields` go before the defaults that they leave out, and each factor is
    /// a threshold with its holders' names.
    pub fn plan(&self, name: &str, fields: &str, factors: &[(usize, &str)]) {
        let context =
            format!("context = {{ algorithm = \"ed25519\", domain = \"{name}\", index = 0 }}");
        let mut defaults = vec![context.as_str(), "profile = \"mobile\""];
        defaults.extend(
            ["statement = \"The owner has died.\"", "wait = \"0s\""]
                .iter()
                .filter(|_| !factors.is_empty()),
        );
        defaults.retain(|default| {
            !fields.lines().any(|line| line.split(' ').next() == default.split(' ').next())
        });
        let mut plan = format!("name = \"{name}\"\n{fields}\n{}\n", defaults.join("\n"));
        for (threshold, holders) in factors {
            let holders: Vec<_> = holders
                .chars()
                .map(|name| {
                    format!("{{ card = \"{name}/card.json\", token_file = \"{name}.token\" }}")
                })
                .collect();
            plan += &format!(
                "[[factors]]\nthreshold = {threshold}\nholders = [{}]\n",
                holders.join(", ")
            );
        }
        self.write(&format!("{name}.toml"), plan);
    }

    /// Runs `path add` on `NAME.toml`, which writes the recipient's credential to `NAME.words`.
    pub fn try_add(&self, name: &str) -> Ran {
        self.run(&format!(
            "path add {name}.toml --wallet wallet --credential-file owner.words \
             --credential-out {name}.words --json"
        ))
    }

    /// Adds a plan from `config/`, whose path has this `name`, and a key for its guardian.
    pub fn add_shipped(&self, plan: &str, name: &str) -> Ran {
        if !self.exists("friend.pem") {
            self.signer("friend");
        }
        self.copy(&source(&format!("config/{plan}.toml")), &format!("{name}.toml"));
        self.try_add(name)
    }

    /// The numbered lines on the sheet of the path `name`.
    pub fn typed_lines(&self, name: &str) -> String {
        let sheet = self.read(&format!("wallet/paths/{name}/sheet.html"));
        let (_, from_lines) = sheet.split_once("<pre>").unwrap();
        from_lines.split_once("</pre>").unwrap().0.trim().into()
    }

    /// Writes a plan as [`Self::plan`] does, adds its path, and gives the sealed key's public half.
    #[track_caller]
    pub fn add(&self, name: &str, fields: &str, factors: &[(usize, &str)]) -> String {
        self.plan(name, fields, factors);
        self.try_add(name).ok().json()["public_key"].as_str().unwrap_or_default().into()
    }

    /// Has `signer` attest for the path `name`, into `file`.
    #[track_caller]
    pub fn attest(&self, name: &str, signer: &str, file: &str) {
        self.run(&format!(
            "attest wallet/paths/{name}/path.json --key {signer}.pem --yes --out {file}"
        ))
        .ok();
    }

    /// A command of the recipient's, such as `activate`.
    pub fn open(&self, command: &str, name: &str, flags: &str) -> Ran {
        self.run(&format!(
            "{command} wallet/paths/{name}/kit.json --credential-file {name}.words --json {flags}"
        ))
    }

    /// Runs `activate --json` as the recipient of the path `name`.
    pub fn activate(&self, name: &str, flags: &str) -> Ran {
        self.open("activate", name, flags)
    }

    /// Gives the recipient of the path `name` a copy of its kit as it is now, in `file`.
    pub fn hand_over(&self, name: &str, file: &str) {
        self.copy(&format!("wallet/paths/{name}/kit.json"), file);
    }

    /// Runs `path replace` on `NAME.toml`.
    pub fn replace(&self, name: &str, flags: &str) -> Ran {
        self.run(&format!(
            "path replace {name}.toml --wallet wallet --credential-file owner.words {flags}"
        ))
    }

    /// A command of the recipient of the path `heir` with the kit in `file`, on a computer that has
    /// never met a custodian.
    pub fn as_stranger(&self, command: &str, file: &str, flags: &str) -> Ran {
        self.remove("heirs-state");
        self.run(&format!(
            "{command} {file} --credential-file heir.words --state-dir heirs-state {flags}"
        ))
    }

    /// Runs the command that each alarm of `path check` names, as it is printed. There must be an
    /// alarm before, and none after. Gives the second check.
    #[track_caller]
    pub fn end_alarms(&self) -> Ran {
        let check = || self.run("path check --wallet wallet");
        let before = check().fails("ACT:").out;
        let alarms = before.lines().filter(|line| line.contains("ACT:"));
        let commands: std::collections::BTreeSet<_> =
            alarms.map(|line| line.split('`').nth(1).expect(line)).collect();
        for command in commands {
            self.shell(command).ok();
        }
        check().ok()
    }

    /// A command of the owner's, such as `veto`.
    pub fn owner(&self, command: &str, name: &str) -> Ran {
        self.run(&format!("{command} wallet/paths/{name}/path.json --key wallet/owner.pem --yes"))
    }
}

impl Custodian {
    /// Waits until it shows a card that has not lapsed, as it does a moment after a long wait.
    pub fn await_current_card(&self) {
        super::eventually("it signs a new card", || {
            self.get("/v1/card").body["card"]["valid_until"].as_u64() > Some(self.world.now())
        });
    }
}
