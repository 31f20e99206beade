//! The admin API. Nothing in it can release a share.

use std::time::Duration;

use axum::http::{Method, StatusCode, header};
use axum::response::IntoResponse;
use serde_json::{Value, json};
use tokio::time::timeout;
use zeroize::Zeroizing;

use super::call::{Answer, Call, ROOT, ok, reply, unavailable};
use super::routes::{Access, Route};
use super::views::Viewer;
use crate::custodian::daemon::Unsealing;
use crate::custodian::ledger::records;
use crate::custodian::ledger::tokens::{self, Role, Token};
use crate::custodian::policy::OperatorAct;
use crate::custodian::writer::{Job, Operation};
use crate::protocol::json::{Fields, NUMBER_LIMIT};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Action, Hex};
use crate::system::{clock, text};

/// How long a request to seal waits for the keys to be forgotten. The sealing itself goes on.
const SEALING: Duration = Duration::from_secs(10);

pub fn routes() -> Vec<Route> {
    use Code::*;
    let read = |route: Route, answer, summary| {
        route.access(Access::Reader).gives(200, answer).summary(summary)
    };
    let act = |route: Route, summary| route.access(Access::Operator).summary(summary);
    let on_path = |id, path, action, summary| {
        let route = Route::new(id, Method::POST, path, move |call| act_on_path(call, action));
        act(route, summary).takes("Reason").gives(200, "Path").refuses(&[
            Malformed,
            UnknownPath,
            Revoked,
            Conflict,
        ])
    };
    vec![
        read(Route::new("health", Method::GET, "/admin/v1/health", async |call: Call| ok(&call.daemon.health().await)), "Health", "The daemon's health"),
        read(Route::new("metrics", Method::GET, "/metrics", metrics), "Metrics", "Prometheus metrics"),
        Route::new("seal-status", Method::GET, "/admin/v1/seal-status", seal_status).summary("Whether the daemon is sealed").gives(200, "SealStatus"),
        Route::new("unseal", Method::POST, "/admin/v1/unseal", unseal)
            .summary("Enter one operator's share, which needs no token; or, with the admin token, the passphrase or the HSM's PIN")
            .takes("UnsealRequest")
            .gives(200, "SealStatus")
            .refuses(&[Malformed, BadToken, Forbidden, Conflict]),
        act(Route::new("seal", Method::POST, "/admin/v1/seal", seal), "Make this daemon forget its keys").gives(200, "SealStatus"),
        act(Route::new("issue-token", Method::POST, "/admin/v1/tokens", issue_token), "Issue a token. Operators' tokens take the admin token")
            .takes("TokenRequest")
            .gives(201, "IssuedToken")
            .refuses(&[Malformed]),
        read(Route::new("list-tokens", Method::GET, "/admin/v1/tokens", async |call| ok(&Viewer::new(&call).await?.tokens(&call.query()?).await?)), "Tokens", "List tokens")
            .query(&["cursor", "limit"])
            .refuses(&[Malformed]),
        act(Route::new("revoke-token", Method::DELETE, "/admin/v1/tokens/{id}", revoke_token), "Revoke a token").gives(200, "Token").refuses(&[Malformed, NotFound]),
        read(Route::new("list-paths", Method::GET, "/admin/v1/paths", async |call| ok(&Viewer::new(&call).await?.paths(&call.query()?).await?)), "Paths", "List and search paths")
            .query(&["state", "q", "cursor", "limit"])
            .refuses(&[Malformed]),
        read(Route::new("show-path", Method::GET, "/admin/v1/paths/{path_id}", show_path), "Path", "One path").refuses(&[Malformed, UnknownPath]),
        on_path("operator-suspend", "/admin/v1/paths/{path_id}/suspend", Action::Suspend, "Suspend a path"),
        on_path("operator-resume", "/admin/v1/paths/{path_id}/resume", Action::Resume, "Lift the operators' suspension, and take back a scheduled erasure"),
        on_path("operator-revoke", "/admin/v1/paths/{path_id}/revoke", Action::Revoke, "Suspend a path now, and erase its share after the configured delay"),
        read(Route::new("list-log", Method::GET, "/admin/v1/log", async |call| ok(&Viewer::new(&call).await?.log(&call.query()?, None).await?)), "Log", "List and search the log, newest first")
            .query(&["path", "event", "q", "cursor", "limit"])
            .refuses(&[Malformed]),
        read(Route::new("show-clock", Method::GET, "/admin/v1/clock", show_clock), "Clock", "What the clock says, and what confirming it brings about"),
        act(Route::new("confirm-clock", Method::POST, "/admin/v1/clock/confirm", confirm_clock), "End the doubt about the clock, by giving the time from another")
            .takes("Time")
            .gives(200, "Clock")
            .refuses(&[Malformed, Conflict]),
        read(Route::new("list-backups", Method::GET, "/admin/v1/backups", list_backups), "Backups", "List backups, newest first"),
        act(Route::new("destroy-backup-key", Method::POST, "/admin/v1/backups/{id}/key-destroyed", destroy_backup_key), "Record that a backup's key was destroyed")
            .gives(200, "BackupKeys")
            .refuses(&[Malformed, NotFound]),
        act(Route::new("start-scrub", Method::POST, "/admin/v1/scrub", start_scrub), "Start to unseal every share and read the log, mending the mirrors").gives(202, "Scrub"),
        read(Route::new("show-scrub", Method::GET, "/admin/v1/scrub", async |call: Call| ok(&call.daemon.scrub_report())), "Scrub", "This daemon's running or last scrub"),
    ]
}

async fn metrics(call: Call) -> Answer {
    let format = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, format)], call.daemon.metrics_text().await).into_response())
}

async fn seal_status(call: Call) -> Answer {
    ok(&call.daemon.seal_status().await?)
}

async fn unseal(call: Call) -> Answer {
    let mut fields: Fields = call.json()?;
    let mut secret = |name| fields.optional::<String>(name).map(|text| text.map(Zeroizing::new));
    let offered = (secret("share")?, secret("passphrase")?);
    let (offered, operator) = match fields.finish(offered)? {
        (Some(share), None) => {
            let share = share
                .parse()
                .map_err(|error| Code::Malformed.because(format!("share: {error}")))?;
            (Unsealing::Share(share), "shareholders".into())
        }
        // A passphrase can be guessed, and each guess costs us an Argon2id.
        (None, Some(passphrase)) => match call.identify(call.bearer()?).await {
            Ok((name, Role::Operator)) => (Unsealing::Passphrase(passphrase), name),
            _ => {
                return Err(
                    Code::BadToken.because("unsealing with a passphrase takes the admin token")
                );
            }
        },
        _ => return Err(Code::Malformed.because("send either `share` or `passphrase`")),
    };
    let daemon = call.daemon.clone();
    // Its own task, so that a client that hangs up does not leave it half done.
    let unsealed = tokio::spawn(async move { daemon.unseal(offered, &operator).await }).await;
    unsealed.map_err(|error| unavailable(error.into()))??;
    seal_status(call).await
}

async fn seal(call: Call) -> Answer {
    let (daemon, operator) = (call.daemon.clone(), call.operator.clone());
    let sealing = tokio::spawn(async move { daemon.seal(&operator).await });
    let sealed = timeout(SEALING, sealing).await.map_err(|_| {
        Code::Unavailable.because(
            "the seal is waiting for storage, and the keys stay in memory until that answers; \
             to be rid of them now, kill the daemon",
        )
    })?;
    sealed.map_err(|error| unavailable(error.into()))?;
    seal_status(call).await
}

async fn issue_token(call: Call) -> Answer {
    let mut fields: Fields = call.json()?;
    let name = plain_text("name", &fields.required::<String>("name")?, 100)?;
    let role = fields.optional("role")?.unwrap_or(Role::Enrolment);
    let limits = (fields.optional::<u64>("expires_in")?, fields.optional("quota")?);
    let (expires_in, quota) = fields.finish(limits)?;
    if role != Role::Enrolment {
        if call.operator != ROOT {
            return Err(Code::Forbidden.because("only the admin token can issue operators' tokens"));
        }
        if quota.is_some()
            || [ROOT, "local", "schedule", "shareholders", "restore"].contains(&name.as_str())
        {
            return Err(Code::Malformed.because("an operator's token has no quota, and may not take a name that the log itself uses"));
        }
    }
    let (secret, created) = (tokens::generate(), clock::now());
    let hash = tokens::hash(&secret);
    let expires = expires_in.map(|seconds| (created + seconds).min(NUMBER_LIMIT - 1));
    let token = Token {
        id: Hex(*hash.0.first_chunk().expect("32 bytes")),
        name,
        role,
        created,
        expires,
        quota,
        used: 0,
        revoked: false,
    };
    let mut issued = operate(&call, Operation::IssueToken(hash, token)).await?;
    issued["token"] = json!(*secret);
    reply(StatusCode::CREATED, &issued)
}

async fn revoke_token(call: Call) -> Answer {
    ok(&operate(&call, Operation::RevokeToken(call.param("id")?)).await?)
}

async fn show_path(call: Call) -> Answer {
    ok(&Viewer::new(&call).await?.path(call.param("path_id")?).await?)
}

async fn act_on_path(call: Call, action: Action) -> Answer {
    let mut fields: Fields = call.json()?;
    let reason: String = fields.required("reason")?;
    operate_on_path(&call, action, &fields.finish(reason)?).await?;
    show_path(call).await
}

pub async fn operate_on_path(call: &Call, action: Action, reason: &str) -> Result<(), Refusal> {
    let act = match action {
        Action::Suspend => OperatorAct::Suspend,
        Action::Resume => OperatorAct::Resume,
        Action::Revoke => {
            OperatorAct::Revoke { delay: call.daemon.folder.settings.revocation_delay }
        }
        _ => return Err(Code::Malformed.because("an operator can suspend, resume or revoke")),
    };
    operate(
        call,
        Operation::Path {
            path_id: call.param("path_id")?,
            act,
            reason: plain_text("reason", reason, 500)?,
        },
    )
    .await
    .map(drop)
}

async fn confirm_clock(call: Call) -> Answer {
    let mut fields: Fields = call.json()?;
    let time = fields.required("time")?;
    let delay = call.daemon.folder.settings.revocation_delay;
    operate(&call, Operation::ConfirmClock { time: fields.finish(time)?, delay }).await?;
    ok(&call.daemon.clock_report().await.map_err(unavailable)?)
}

async fn show_clock(call: Call) -> Answer {
    // So that the report has the clock as it is now.
    call.daemon.unsealed()?.writer.ask(Job::Tick).await?;
    ok(&call.daemon.clock_report().await.map_err(unavailable)?)
}

async fn list_backups(call: Call) -> Answer {
    let backups = async { records::backups(&mut call.daemon.ledger.db().await?).await };
    ok(&json!({"backups": backups.await.map_err(unavailable)?}))
}

async fn destroy_backup_key(call: Call) -> Answer {
    ok(&operate(&call, Operation::DestroyBackupKey(call.param::<Hex<8>>("id")?.to_string()))
        .await?)
}

async fn start_scrub(call: Call) -> Answer {
    call.daemon.unsealed()?;
    call.daemon.start_scrub(call.operator.clone());
    reply(StatusCode::ACCEPTED, &call.daemon.scrub_report())
}

async fn operate(call: &Call, operation: Operation) -> Result<Value, Refusal> {
    Ok(call
        .daemon
        .unsealed()?
        .writer
        .ask(|reply| Job::Operate(call.operator.clone(), operation, reply))
        .await?
        .value)
}

fn plain_text(field: &str, value: &str, most: usize) -> Result<String, Refusal> {
    if value.trim().is_empty() || value.chars().count() > most || text::printable(value) != value {
        return Err(Code::Malformed.because(format!(
            "{field}: must be 1 to {most} characters of plain text on one line"
        )));
    }
    Ok(value.trim().into())
}
