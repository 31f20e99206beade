//! The routes of the admin API, and their handlers. Nothing here can release a share.

pub(super) mod tokens;

use std::time::Duration;

use axum::http::{Method, StatusCode};
use tokio::time::timeout;

use super::bodies::{ActRequest, BackupKeys, BackupList, ClockConfirmation, Retried};
use super::request::Request;
use super::response::{self, HandlerResult, ok, unavailable};
use super::route::{Access, Route};
use super::schema::Content;
use super::views::notices::NoticePage;
use super::views::{LogPage, PathPage, PathView, Viewer};
use super::{examples, parameters, peers};
use crate::custodian::daemon::clock::ClockReport;
use crate::custodian::daemon::health::Health;
use crate::custodian::daemon::scrub_report::ScrubReport;
use crate::custodian::daemon::unsealing::{self, SealStatus, UnsealRequest};
use crate::custodian::daemon::{gauges, scrub};
use crate::custodian::ledger::{backups, paths};
use crate::custodian::metrics::Format;
use crate::custodian::policy::access::{self, Right, SHAREHOLDERS_OPERATOR};
use crate::custodian::writer::{Deletion, Operation};
use crate::protocol::Action;
use crate::protocol::refusal::{Code, Refusal};

/// How long a request to seal waits for the keys to be forgotten. The sealing itself goes on.
const SEAL_TIMEOUT: Duration = Duration::from_secs(10);

/// The admin API, in the order of `openapi.yaml`.
pub fn routes() -> Vec<Route> {
    let groups = [
        health_routes(),
        seal_routes(),
        tokens::routes(),
        path_routes(),
        notice_routes(),
        clock_routes(),
        storage_routes(),
        vec![peers::announce_route()],
    ];
    groups.into_iter().flatten().collect()
}

/// Does `action` to the path that the request names, as the request's operator. The console's
/// buttons come through here too.
pub async fn act_on_path(request: &Request, action: Action, reason: &str) -> Result<(), Refusal> {
    let act = access::act_for(action, request.daemon.folder.settings.revocation_delay)?;
    let path_id = request.path_id()?;
    let reason = access::reason(reason)?;
    operate(request, Operation::Path { path_id, act, reason }).await
}

/// Deletes the statement and address of the revoked path that the request names.
pub async fn delete_statement(request: &Request, reason: &str) -> Result<(), Refusal> {
    let wanted = Deletion {
        path_id: request.path_id()?,
        operator: request.operator.clone(),
        reason: access::reason(reason)?,
    };
    request.daemon.unsealed()?.writer.delete_statement(wanted).await?;
    let mut db = request.daemon.ledger.session().await.map_err(unavailable)?;
    if paths::overwrite_old_copies(&mut db).await.map_err(unavailable)? {
        return Ok(());
    }
    Err(Code::Unavailable.because(
        "the deletion is logged, but the ledger's files keep an older copy while a backup or an \
         export reads them; ask again when that has ended",
    ))
}

/// Records that the key of the backup that the request names was destroyed, and says how many keys
/// are left.
pub async fn record_key_destroyed(request: &Request) -> Result<u64, Refusal> {
    let id = request.url_parameter("id")?;
    request.daemon.unsealed()?.writer.destroy_backup_key(&request.operator, id).await
}

fn health_routes() -> Vec<Route> {
    let metrics_text = Content::text("text/plain", examples::metrics);
    vec![
        Route::new("health", Method::GET, "/admin/v1/health", health)
            .summary("The daemon's health")
            .access(Access::Admin(Right::Read))
            .gives::<Health>(StatusCode::OK, examples::health),
        Route::new("metrics", Method::GET, "/metrics", metrics)
            .summary("Prometheus metrics, or OpenMetrics if `Accept` asks for that")
            .access(Access::Admin(Right::Scrape))
            .gives_content(StatusCode::OK, metrics_text),
    ]
}

async fn health(request: Request) -> HandlerResult {
    ok(&Health::measure(&request.daemon).await)
}

async fn metrics(request: Request) -> HandlerResult {
    let format = Format::accepted_by(request.header("accept").unwrap_or_default());
    response::plain(format.content_type(), gauges::metrics_text(&request.daemon, format).await)
}

fn seal_routes() -> Vec<Route> {
    vec![
        Route::new("seal-status", Method::GET, "/admin/v1/seal-status", seal_status)
            .summary("Whether the daemon is sealed")
            .gives::<SealStatus>(StatusCode::OK, examples::seal_status),
        Route::new("unseal", Method::POST, "/admin/v1/unseal", unseal)
            .summary(
                "Enter one operator's share, which needs no token; \
                 or, with the admin token, the passphrase or the HSM's PIN",
            )
            .takes_content(Content::secret_json::<UnsealRequest>(examples::unseal_request))
            .gives::<SealStatus>(StatusCode::OK, examples::seal_status)
            .refuses(&[Code::Malformed, Code::BadToken, Code::Forbidden, Code::Conflict]),
        Route::new("seal", Method::POST, "/admin/v1/seal", seal)
            .summary("Make this daemon forget its keys")
            .access(Access::Admin(Right::Act))
            .gives::<SealStatus>(StatusCode::OK, examples::seal_status),
    ]
}

async fn seal_status(request: Request) -> HandlerResult {
    ok(&unsealing::status(&request.daemon).await?)
}

async fn unseal(request: Request) -> HandlerResult {
    let offered: UnsealRequest = request.json()?;
    let operator = match offered {
        UnsealRequest::Share(_) => SHAREHOLDERS_OPERATOR.into(),
        UnsealRequest::Passphrase(_) => {
            let bearer = request.identify(request.token_hash()?).await.ok();
            access::admit_passphrase(bearer)?.name
        }
    };
    let daemon = request.daemon.clone();
    // Its own task, so that a client that hangs up does not leave it half done.
    let task = tokio::spawn(async move { unsealing::unseal(&daemon, offered, &operator).await });
    task.await.map_err(|error| unavailable(error.into()))??;
    seal_status(request).await
}

async fn seal(request: Request) -> HandlerResult {
    let daemon = request.daemon.clone();
    let operator = request.operator.clone();
    let task = tokio::spawn(async move { unsealing::seal(&daemon, &operator).await });
    let Ok(finished) = timeout(SEAL_TIMEOUT, task).await else {
        return Err(Code::Unavailable.because(
            "the seal is waiting for storage, and the keys stay in memory until that answers; \
             to be rid of them now, kill the daemon",
        ));
    };
    finished.map_err(|error| unavailable(error.into()))?;
    seal_status(request).await
}

fn path_routes() -> Vec<Route> {
    let delete_statement = "/admin/v1/paths/{path_id}/delete-statement";
    vec![
        Route::new("list-paths", Method::GET, "/admin/v1/paths", list_paths)
            .summary("List and search paths")
            .access(Access::Admin(Right::Read))
            .query(parameters::PATH_SEARCH)
            .gives::<PathPage>(StatusCode::OK, examples::path_page)
            .refuses(&[Code::Malformed]),
        Route::new("show-path", Method::GET, "/admin/v1/paths/{path_id}", show_path)
            .summary("One path")
            .access(Access::Admin(Right::Read))
            .gives::<PathView>(StatusCode::OK, examples::path)
            .refuses(&[Code::Malformed, Code::UnknownPath]),
        act_route("operator-suspend", "/admin/v1/paths/{path_id}/suspend", Action::Suspend)
            .summary("Suspend a path"),
        act_route("operator-resume", "/admin/v1/paths/{path_id}/resume", Action::Resume)
            .summary("Lift the operators' suspension, and take back a scheduled erasure"),
        act_route("operator-revoke", "/admin/v1/paths/{path_id}/revoke", Action::Revoke)
            .summary("Suspend a path now, and erase its share after the configured delay"),
        Route::new("delete-statement", Method::POST, delete_statement, delete)
            .summary("Delete a revoked path's statement and address. It can be sent again")
            .access(Access::Admin(Right::Act))
            .takes::<ActRequest>(examples::act_request)
            .gives::<PathView>(StatusCode::OK, examples::path_without_statement)
            .refuses(&[Code::Malformed, Code::UnknownPath, Code::Conflict]),
        Route::new("list-log", Method::GET, "/admin/v1/log", list_log)
            .summary("List and search the log, newest first")
            .access(Access::Admin(Right::Read))
            .query(parameters::LOG_SEARCH)
            .gives::<LogPage>(StatusCode::OK, examples::log_page)
            .refuses(&[Code::Malformed]),
    ]
}

/// The route by which an operator does `action` to a path.
fn act_route(id: &'static str, path: &'static str, action: Action) -> Route {
    Route::new(id, Method::POST, path, move |request| act(request, action))
        .access(Access::Admin(Right::Act))
        .takes::<ActRequest>(examples::act_request)
        .gives::<PathView>(StatusCode::OK, examples::path)
        .refuses(&[Code::Malformed, Code::UnknownPath, Code::Revoked, Code::Conflict])
}

async fn list_paths(request: Request) -> HandlerResult {
    let mut viewer = Viewer::new(&request.daemon).await?;
    let query = request.query()?;
    ok(&viewer.paths(&parameters::path_search(&query)?).await?)
}

async fn show_path(request: Request) -> HandlerResult {
    let mut viewer = Viewer::new(&request.daemon).await?;
    ok(&viewer.path(request.path_id()?).await?)
}

async fn act(request: Request, action: Action) -> HandlerResult {
    let ActRequest { reason } = request.json()?;
    act_on_path(&request, action, &reason).await?;
    show_path(request).await
}

async fn delete(request: Request) -> HandlerResult {
    let ActRequest { reason } = request.json()?;
    delete_statement(&request, &reason).await?;
    show_path(request).await
}

async fn list_log(request: Request) -> HandlerResult {
    let mut viewer = Viewer::new(&request.daemon).await?;
    let query = request.query()?;
    ok(&viewer.log(&parameters::log_search(&query)?).await?)
}

fn notice_routes() -> Vec<Route> {
    vec![
        Route::new("list-notices", Method::GET, "/admin/v1/notices", list_notices)
            .summary("List the e-mail and webhooks that are not delivered")
            .access(Access::Admin(Right::Read))
            .query(parameters::PAGING)
            .gives::<NoticePage>(StatusCode::OK, examples::notice_page)
            .refuses(&[Code::Malformed]),
        Route::new("retry-notices", Method::POST, "/admin/v1/notices/retry", retry_notices)
            .summary("Try again now every notice that has failed, even if it was given up on")
            .access(Access::Admin(Right::Act))
            .gives::<Retried>(StatusCode::OK, || Retried { retried: 1 }),
    ]
}

async fn list_notices(request: Request) -> HandlerResult {
    let mut viewer = Viewer::new(&request.daemon).await?;
    let query = request.query()?;
    ok(&viewer.notices(query.optional("cursor")?, parameters::page_size(&query)?).await?)
}

async fn retry_notices(request: Request) -> HandlerResult {
    request.daemon.unsealed()?;
    ok(&Retried { retried: unsealing::retry_notices(&request.daemon).await.map_err(unavailable)? })
}

fn clock_routes() -> Vec<Route> {
    vec![
        Route::new("show-clock", Method::GET, "/admin/v1/clock", show_clock)
            .summary("What the clock says, and what confirming it brings about")
            .access(Access::Admin(Right::Read))
            .gives::<ClockReport>(StatusCode::OK, examples::clock),
        Route::new("confirm-clock", Method::POST, "/admin/v1/clock/confirm", confirm_clock)
            .summary("End the doubt about the clock, by giving the time from another")
            .access(Access::Admin(Right::Act))
            .takes::<ClockConfirmation>(examples::clock_confirmation)
            .gives::<ClockReport>(StatusCode::OK, examples::clock)
            .refuses(&[Code::Malformed, Code::Conflict]),
    ]
}

async fn show_clock(request: Request) -> HandlerResult {
    // So that the report has the clock as it is now.
    request.daemon.unsealed()?.writer.tick().await?;
    ok(&ClockReport::read(&request.daemon).await.map_err(unavailable)?)
}

async fn confirm_clock(request: Request) -> HandlerResult {
    let ClockConfirmation { time } = request.json()?;
    let delay = request.daemon.folder.settings.revocation_delay;
    operate(&request, Operation::ConfirmClock { time, delay }).await?;
    ok(&ClockReport::read(&request.daemon).await.map_err(unavailable)?)
}

fn storage_routes() -> Vec<Route> {
    let key_destroyed = "/admin/v1/backups/{id}/key-destroyed";
    vec![
        Route::new("list-backups", Method::GET, "/admin/v1/backups", list_backups)
            .summary("List backups, newest first")
            .access(Access::Admin(Right::Read))
            .gives::<BackupList>(StatusCode::OK, examples::backups),
        Route::new("destroy-backup-key", Method::POST, key_destroyed, destroy_backup_key)
            .summary("Record that a backup's key was destroyed")
            .access(Access::Admin(Right::Act))
            .gives::<BackupKeys>(StatusCode::OK, || BackupKeys { backup_keys: 1 })
            .refuses(&[Code::Malformed, Code::NotFound]),
        Route::new("start-scrub", Method::POST, "/admin/v1/scrub", start_scrub)
            .summary("Start to unseal every share and read the log, mending the mirrors")
            .access(Access::Admin(Right::Act))
            .gives::<ScrubReport>(StatusCode::ACCEPTED, examples::scrub),
        Route::new("show-scrub", Method::GET, "/admin/v1/scrub", show_scrub)
            .summary("This daemon's running or last scrub")
            .access(Access::Admin(Right::Read))
            .gives::<ScrubReport>(StatusCode::OK, examples::scrub),
    ]
}

async fn list_backups(request: Request) -> HandlerResult {
    let mut db = request.daemon.ledger.db().await.map_err(unavailable)?;
    ok(&BackupList { backups: backups::list(&mut db).await.map_err(unavailable)? })
}

async fn destroy_backup_key(request: Request) -> HandlerResult {
    ok(&BackupKeys { backup_keys: record_key_destroyed(&request).await? })
}

async fn start_scrub(request: Request) -> HandlerResult {
    request.daemon.unsealed()?;
    scrub::start(&request.daemon, request.operator.clone());
    response::with_status(StatusCode::ACCEPTED, &request.daemon.scrub_report())
}

async fn show_scrub(request: Request) -> HandlerResult {
    ok(&request.daemon.scrub_report())
}

/// Has the writer carry out `operation`, and log it in the name of the request's operator.
async fn operate(request: &Request, operation: Operation) -> Result<(), Refusal> {
    request.daemon.unsealed()?.writer.operate(&request.operator, operation).await
}
