//! The words of each e-mail. An owner may read one years after enrolling, so each says what to do.

use super::topic::{Email, RestoreNews, Topic};
use crate::custodian::policy::WindingDown;
use crate::system::{human, text};

/// The command that vetoes at every holder. A custodian does not know a path's other holders, so
/// this is the only advice that covers them.
pub const VETO_EVERYWHERE: &str = "ctdap veto --wallet wallet";
const WHICH_WALLET: &str = "In place of the last word, put the name of your wallet folder.";
const HOW_TO_MOVE: &str = "\
    Please replace this path with one that leaves us out. In the path's plan, put another\n\
    custodian in our place, and run:\n\n\
    ctdap path replace PLAN --wallet DIR --keep-credential\n\n\
    PLAN is the plan's file, and DIR is your wallet folder. The sheet and the twelve words that\n\
    your recipient has then lead to the new path, as long as one custodian on that sheet still\n\
    answers. Afterwards, run `ctdap path check --wallet DIR`. It tells you if the sheet must be\n\
    printed again. We will never ask you for those words.";
/// In seconds.
const DELAY_WORTH_TELLING: u64 = 3600;

/// An e-mail in words.
pub struct Letter {
    /// The custodian's name, and what happened.
    pub subject: String,
    /// Plain text.
    pub body: String,
}

/// Puts a notice into words at the instant `now`, from the custodian of that `name` at `url`.
pub fn compose(email: &Email, name: &str, url: &str, now: u64) -> Letter {
    let headline = headline(email.topic);
    let mut opening = format!("{name}, {}: {headline}.", human::instant(email.time));
    let delay = now.saturating_sub(email.time);
    if delay >= DELAY_WORTH_TELLING {
        opening += &format!(
            "\n\nThis e-mail was held up for {}. It tells how things stood then, so any time\n\
             that it says you have is shorter by as much.",
            human::time_left(delay)
        );
    }
    let advice = advice(email, url);
    let is_about_address = matches!(email.topic, Topic::AddressSet | Topic::AddressReplaced);
    let statement = match &email.statement {
        Some(statement) if !is_about_address => {
            format!("The path's statement:\n\n{}\n\n", text::quoted(&with_short_lines(statement)))
        }
        _ => String::new(),
    };
    Letter {
        subject: format!("{name}: {headline}"),
        body: format!("{opening}\n\n{advice}\n\n{statement}Path {}\n", email.path_id),
    }
}

/// Breaks each line that would be too long for SMTP even if every character had to be escaped.
fn with_short_lines(statement: &str) -> String {
    const MAX_CHARS: usize = 96;
    let mut lines = Vec::new();
    for mut rest in statement.split('\n') {
        while let Some((limit, _)) = rest.char_indices().nth(MAX_CHARS) {
            let end = rest[..limit].rfind(' ').map_or(limit, |space| space + 1);
            lines.push(&rest[..end]);
            rest = &rest[end..];
        }
        lines.push(rest);
    }
    lines.join("\n")
}

fn headline(topic: Topic) -> &'static str {
    match topic {
        Topic::Claimed { .. } => "someone has claimed your key",
        Topic::StillWaiting { .. } => "reminder: a claim on your key is waiting",
        Topic::SilenceEnding { .. } => "please check in",
        Topic::VetoedByLink { .. } => "your veto is recorded here only",
        Topic::Released => "our share of your key was released",
        Topic::Suspended => "your path was suspended",
        Topic::RevocationScheduled => "our share of your key is to be erased",
        Topic::Revoked => "our share of your key was erased",
        Topic::AddressSet => "notices will come to this address",
        Topic::AddressReplaced => "notices will no longer come to this address",
        Topic::Restored(_) => "we restored our records; please check your path",
        Topic::Lost => "we have lost our share of your key",
        Topic::Circular(WindingDown { disowned: true, .. }) => {
            "our signing key may be stolen; please move your path"
        }
        Topic::Circular(WindingDown { closes: Some(_), .. }) => {
            "we are closing; please move your path"
        }
        Topic::Circular(_) => "we are staying open",
    }
}

fn advice(email: &Email, url: &str) -> String {
    let advice = match email.topic {
        Topic::Claimed { ready_in } | Topic::StillWaiting { ready_in } => {
            return how_to_veto(email, url, ready_in);
        }
        Topic::SilenceEnding { silent_in } => return how_to_check_in(silent_in),
        Topic::VetoedByLink { releases } => return after_link_veto(releases),
        Topic::Restored(news) => return after_restore(news),
        Topic::Circular(news) => return why_to_move(news, email.time),
        Topic::Released => "If you did not expect this, move the assets to another key now.",
        Topic::Suspended => "It cannot be claimed until whoever suspended it resumes it.",
        Topic::RevocationScheduled => {
            "An operator has suspended your path and scheduled its erasure. If that is a mistake, \
             contact us now."
        }
        Topic::Revoked => "The path was revoked or has expired. This cannot be undone.",
        Topic::AddressSet => {
            "We will write if anyone claims your key. Keep us out of your spam folder."
        }
        Topic::AddressReplaced => {
            "If you did not ask for this, someone has your owner key: revoke the path now."
        }
        Topic::Lost => {
            "We had to restore our records, and this share was damaged. Run `ctdap path replace`."
        }
    };
    advice.into()
}

fn how_to_veto(email: &Email, url: &str, ready_in: u64) -> String {
    let link = match email.link {
        Some(tag) => format!("{url}/veto/{}/{tag}", email.path_id),
        None => String::new(),
    };
    format!(
        "Unless it is vetoed, our share is released in {}.\n\n\
         If the statement is true, do nothing. If it is false, veto the claim at all of your\n\
         custodians with this command:\n\n{VETO_EVERYWHERE}\n\n{WHICH_WALLET}\n\n\
         If you cannot run that now, open this link and press the button:\n\n{link}\n\n\
         The link reaches this custodian only, and one link may not be enough. Use the link from\n\
         each of your custodians.",
        human::time_left(ready_in)
    )
}

fn how_to_check_in(silent_in: u64) -> String {
    format!(
        "Your key can be claimed in {}, unless you run:\n\n\
         ctdap check-in --wallet wallet\n\n{WHICH_WALLET}",
        human::time_left(silent_in)
    )
}

fn why_to_move(news: WindingDown, written: u64) -> String {
    let mut paragraphs = Vec::new();
    if news.disowned {
        paragraphs.push(
            "Someone else may have the key that we sign with, and could pose as us. So you can no\n\
             longer rely on what is confirmed in our name, not even a veto."
                .into(),
        );
    }
    paragraphs.extend(news.closes.map(|closes| closing_day(closes, written)));
    if paragraphs.is_empty() {
        return "We had announced that we would close, and no longer plan to. This path can stay as \
                it is."
            .into();
    }
    paragraphs.push(HOW_TO_MOVE.into());
    paragraphs.join("\n\n")
}

fn closing_day(closes: u64, written: u64) -> String {
    let day = human::date(closes);
    let when = if written < closes {
        format!("We plan to stop on {day}, which is in {}.", human::time_left(closes - written))
    } else {
        format!("We had planned to stop on {day}, and may now do so at any time.")
    };
    format!(
        "{when}\nThis replaces any date that we named before. Once we have stopped, your recipient \
         cannot get\nour share of your key, and may be unable to open the key without it."
    )
}

fn after_link_veto(releases: u64) -> String {
    let released = if releases == 0 {
        ""
    } else {
        "\n\n\
         We had already released our share, and a veto cannot call that back. If the claim is\n\
         false, move the assets to another key now."
    };
    format!(
        "The button behind our link was pressed, and we have closed the claim here.{released}\n\n\
         Your key can still leave. It may have other custodians, whom we do not know, and they go \
         on\n\
         until enough of them have your veto too. This command reaches them all, and tells you\n\
         whether that was enough:\n\n{VETO_EVERYWHERE}\n\n{WHICH_WALLET}\n\n\
         Until you run it, our link will not work on another claim. If you cannot run it now, use \
         the\n\
         link from each of your other custodians."
    )
}

fn after_restore(news: RestoreNews) -> String {
    let forgotten = format!(
        "Our records go back to how they were at {}. If you vetoed, checked in or\n\
         changed your address after that, we may have forgotten it. Please do it again.",
        human::instant(news.known_until)
    );
    let releases = known_releases(news);
    let mut paragraphs = vec![forgotten.as_str()];
    if !news.keyring_vouches {
        paragraphs.push(
            "We may also have forgotten a revocation or a suspension. If the path was revoked\n\
             or suspended, do that again now.",
        );
    }
    paragraphs.push(&releases);
    if news.claim_closed {
        paragraphs
            .push("Someone had claimed your key. We closed that claim, and they can open another.");
    }
    if news.is_suspended {
        paragraphs.push("The path is suspended, and cannot be claimed until it is resumed.");
    }
    paragraphs.push("To see how your paths stand, run `ctdap path check --wallet YOUR-WALLET`.");
    paragraphs.join("\n\n")
}

fn known_releases(news: RestoreNews) -> String {
    let times = human::count(news.releases, "time");
    if news.uncertain {
        format!("We know that our share was released {times}, and cannot rule out more.")
    } else if news.releases == 0 {
        "Our share has never been released.".into()
    } else {
        format!(
            "Our share has been released {times}. If you did not expect that, move the assets now."
        )
    }
}
