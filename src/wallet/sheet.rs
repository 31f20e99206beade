//! `sheet.html`: the kit for printing. It never holds the credential.

use askama::Template;

use super::holding::{self, Holding, Origin};
use super::sealed::{Secret, wallet_context};
use super::steps::Step;
use super::{page, paper};
use crate::protocol::artifact::Holds;
use crate::protocol::derive::Context;
use crate::protocol::details::{Details, Person};
use crate::protocol::kit::Kit;
use crate::system::{clock, human};

/// Where this build was published, if whoever built it has said.
const HOME_PAGE: Option<&str> = option_env!("CTDAP_HOME_PAGE");

#[derive(Template)]
#[template(path = "sheet.html")]
struct Sheet<'a> {
    name: &'a str,
    kit: &'a Kit,
    names: &'a Details,
    date: String,
    contents: String,
    coins: Option<String>,
    holdings: &'a [Holding],
    contacts: Vec<Contact<'a>>,
    page_section: String,
    steps: Vec<Step>,
    home_page: Option<&'a str>,
    phrases: Vec<String>,
    codes: Vec<String>,
    lines: String,
}

/// Someone whom the recipient can call.
struct Contact<'a> {
    role: &'static str,
    person: &'a Person,
}

impl Kit {
    /// What it holds, in plain words.
    pub fn contents(&self) -> String {
        crate::system::text::printable(&contents(self.holds(), self.context()))
    }

    /// A page to print, from which the kit can be read back. `name` is its title. It
    /// vouches for no `open.html`: only a sheet in a wallet folder has one beside it.
    pub fn sheet(&self, name: &str) -> String {
        self.sheet_with(name, &self.path().map(|path| path.names()).unwrap_or_default(), &[])
    }

    /// The same with what only the owner's wallet knows: the addresses, and the names for a kit
    /// that has no condition to carry them.
    pub(super) fn sheet_with(&self, name: &str, names: &Details, holdings: &[Holding]) -> String {
        let sheet = Sheet {
            name,
            kit: self,
            names,
            date: human::date(names.made.unwrap_or_else(clock::now)),
            contents: self.contents(),
            coins: self.coins(),
            holdings,
            contacts: self.contacts(names),
            page_section: page::section(None),
            steps: self.steps(),
            home_page: HOME_PAGE,
            phrases: self.artifact.phrases(),
            codes: paper::qr_codes(self),
            lines: paper::lines(self).join("\n"),
        };
        sheet.render().expect("the template writes to a string and cannot fail")
    }

    /// The coins that it has addresses for. Any secret of its shape has them for the same coins.
    pub(crate) fn coins(&self) -> Option<String> {
        let secret = Secret::stand_in(self.holds(), self.context()).ok()?;
        let holdings = Holding::of(&secret, Origin::Own).ok()?;
        holding::coins(&holdings.last()?.addresses)
    }

    /// Each named person, once for each role that the condition gives their key.
    fn contacts<'a>(&self, names: &'a Details) -> Vec<Contact<'a>> {
        let Some(path) = self.path() else { return Vec::new() };
        let roles = [
            ("Verifier, who attests", &path.condition.verifiers),
            ("Guardian, who can veto", &path.condition.guardians),
            ("Supervisor, who can suspend", &path.condition.supervisors),
        ];
        let mut contacts = Vec::new();
        for (role, keys) in roles {
            let people = keys.iter().filter_map(|key| names.person(key));
            contacts.extend(people.map(|person| Contact { role, person }));
        }
        contacts
    }
}

/// What a kit with this `holds` and `context` hands over, in plain words that are not yet escaped.
pub(super) fn contents(holds: Holds, context: &Context) -> String {
    let thing = if context.algorithm() == "bip39" { "one wallet" } else { "one key" };
    let key = format!(
        "{thing} ({}, \"{}\", number {})",
        context.algorithm(),
        context.domain(),
        context.index()
    );
    match holds {
        Holds::Key => key,
        Holds::Root if *context == wallet_context() => {
            "the root of the owner's wallet, and so every key made from it".into()
        }
        Holds::Root => format!(
            "{key} and the root of the owner's wallet, which is exported with --algorithm bip39 \
             --domain wallet --key-index 0"
        ),
        Holds::Bip39 => "the owner's whole wallet".into(),
        Holds::Xprv => format!("one account of the owner's wallet ({})", context.domain()),
    }
}
