//! Writing a plan for an inheritance, from an owner's answers to plain questions.

use toml::Value;

use super::checked::Plan;
use super::values;
use crate::protocol::PublicKey;
use crate::protocol::artifact::Holds;
use crate::protocol::derive::Context;

/// All that such a plan says. An empty text is left out.
pub struct Answers {
    /// The path's name.
    pub name: String,
    /// The owner's name.
    pub owner: String,
    /// The recipient's name.
    pub recipient: String,
    /// What the recipient gets.
    pub legacy: Legacy,
    /// Who attests the death, if anyone does.
    pub notary: Option<NamedVerifier>,
    /// With no notary, how long the owner must have been silent.
    pub silence: Option<String>,
    /// The files of each custodian's card and token.
    pub custodians: Vec<(String, String)>,
    /// How many of them are needed.
    pub threshold: usize,
    /// The owner's time to veto.
    pub wait: String,
    /// Where the owner hears of a claim.
    pub email: String,
    /// A line for the sheet.
    pub text: String,
}

/// Which wallet an owner leaves.
pub enum Legacy {
    /// The wallet that they imported.
    Imported,
    /// The wallet that was made here, without the keys of other paths.
    Own,
    /// A wallet for this recipient alone, which is empty until they pay into it.
    New,
    /// Whatever the path holds that is being changed.
    AsBefore(Holds, Context),
}

/// A verifier, and how the recipient finds them.
pub struct NamedVerifier {
    /// Their public key.
    pub key: PublicKey,
    /// Their name.
    pub name: String,
    /// How to reach them.
    pub contact: String,
}

impl Answers {
    /// The plan's text. It leaves the names to the details, since custodians read the statement.
    pub fn to_toml(&self) -> String {
        let mut lines = vec![
            "# The owner's guide explains each field.".into(),
            format!("name = {}", quoted(&self.name)),
        ];
        let wallet = |domain: &str| {
            format!("context = {{ algorithm = \"bip39\", domain = {}, index = 0 }}", quoted(domain))
        };
        lines.push(match &self.legacy {
            Legacy::Imported => "holds = \"bip39\"".into(),
            Legacy::Own => wallet("wallet"),
            Legacy::New => wallet(&format!("for {}", self.name)),
            Legacy::AsBefore(holds, context) => format!(
                "holds = \"{holds}\"\ncontext = {{ algorithm = {}, domain = {}, index = {} }}",
                quoted(context.algorithm()),
                quoted(context.domain()),
                context.index()
            ),
        });
        if let Some(NamedVerifier { key, name, contact }) = &self.notary {
            lines.push("statement = \"The owner has died.\"".into());
            lines.push(format!(
                "verifiers = [{{ key = \"{key}\", name = {}, contact = {} }}]",
                quoted(name),
                quoted(contact)
            ));
        }
        if let Some(silence) = &self.silence {
            lines.push(
                "statement = \"The owner has given no sign of life for a long time.\"".into(),
            );
            lines.extend(field("silence", silence));
        }
        lines.extend(field("wait", &self.wait));
        lines.extend(field("email", &self.email));

        lines.push("\n[details]".into());
        lines.extend(field("owner", &self.owner));
        lines.extend(field("recipient", &self.recipient));
        lines.extend(field("text", &self.text));

        lines.push(format!("\n[[factors]]\nthreshold = {}\nholders = [", self.threshold));
        for (card, token) in &self.custodians {
            lines.push(format!("  {{ card = {}, token_file = {} }},", quoted(card), quoted(token)));
        }
        lines.push("]\n".into());
        lines.join("\n")
    }
}

impl Plan {
    /// A name for a path to this recipient, which is easy to type and not `is_taken`.
    pub(crate) fn name_for(recipient: &str, is_taken: impl Fn(&str) -> bool) -> String {
        let words = recipient.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        let stem = words.take(3).collect::<Vec<_>>().join("-").to_lowercase();
        let stem = values::name(&format!("{stem}-99")).map_or("heir".into(), |_| stem);
        let numbered = (2..).map(|number| format!("{stem}-{number}"));
        let mut names = [stem.clone()].into_iter().chain(numbered);
        names.find(|name| !is_taken(name)).expect("the numbers never end")
    }
}

fn field(name: &str, text: &str) -> Option<String> {
    (!text.is_empty()).then(|| format!("{name} = {}", quoted(text)))
}

/// The text as a TOML string, whatever it has in it.
fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}
