//! The console: a few pages on the admin listener, with no script and no outside asset.

mod chart;
mod labels;
mod session;
mod show;
mod tokens;
mod upkeep;

use askama::Template;
use axum::http::{Method, StatusCode};

use self::chart::Chart;
use self::session::{Session, redirect};
use super::admin::{act_on_path, delete_statement};
use super::form::Form;
use super::html::page;
use super::parameters::{log_search, path_search};
use super::request::Request;
use super::response::HandlerResult;
use super::route::Route;
use super::views::{LogPage, PathPage, PathView, Viewer};
use crate::custodian::daemon::health::Health;
use crate::custodian::ledger::search::{LogSearch, PathSearch, StateFilter};
use crate::custodian::policy::access::Right;
use crate::protocol::refusal::Refusal;

/// The most claims of each kind that the overview lists.
const MAX_PENDING_SHOWN: u64 = 25;
const MAX_GRANTED_SHOWN: u64 = 10;

/// Every page of the console, and the forms on them.
pub fn routes() -> Vec<Route> {
    vec![
        Route::new("page-root", Method::GET, "/", async |_| redirect("/console")),
        Route::new("page-sign-in", Method::GET, "/console/sign-in", session::sign_in_page),
        Route::new("page-signing-in", Method::POST, "/console/sign-in", session::sign_in),
        signed_in("page-sign-out", Method::POST, "/console/sign-out", session::sign_out),
        signed_in("page-overview", Method::GET, "/console", overview),
        signed_in("page-paths", Method::GET, "/console/paths", paths),
        signed_in("page-path", Method::GET, "/console/paths/{path_id}", path),
        button("page-act", "/console/paths/{path_id}", act),
        signed_in("page-tokens", Method::GET, "/console/tokens", tokens::list),
        button("page-issue-token", "/console/tokens", tokens::issue),
        button("page-revoke-token", "/console/tokens/{id}/revoke", tokens::revoke),
        signed_in("page-backups", Method::GET, "/console/backups", upkeep::backups),
        button("page-key-destroyed", "/console/backups/{id}/key-destroyed", upkeep::key_destroyed),
        signed_in("page-notices", Method::GET, "/console/notices", upkeep::notices),
        button("page-retry-notices", "/console/notices/retry", upkeep::retry_notices),
        signed_in("page-log", Method::GET, "/console/log", log),
    ]
}

/// A route that demands a session, and sends anyone without one to the sign-in page.
fn signed_in<F: Future<Output = HandlerResult> + Send + 'static>(
    id: &'static str,
    method: Method,
    path: &'static str,
    handler: impl Fn(Request, Session) -> F + Copy + Send + Sync + 'static,
) -> Route {
    Route::new(id, method, path, move |mut request: Request| async move {
        let Some(session) = Session::of(&request).await? else {
            return redirect("/console/sign-in");
        };
        request.operator.clone_from(&session.operator.name);
        handler(request, session).await
    })
}

/// The route of a form that changes something, and so takes an operator who may act.
fn button<F: Future<Output = HandlerResult> + Send + 'static>(
    id: &'static str,
    path: &'static str,
    handler: fn(Request, Session) -> F,
) -> Route {
    signed_in(id, Method::POST, path, move |request, session: Session| async move {
        session.operator.check(Right::Act)?;
        handler(request, session).await
    })
}

async fn overview(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/overview.html")]
    struct Page {
        session: Session,
        health: Health,
        claims: PathPage,
        chart: Chart,
    }
    let health = Health::measure(&request.daemon).await;
    let mut viewer = Viewer::new(&request.daemon).await?;
    let claims = open_claims(&mut viewer).await?;
    let chart = Chart::new(&viewer.activity(chart::DAYS).await?, health.time);
    Ok(page(StatusCode::OK, &Page { session, health, claims, chart }))
}

/// Some claims that wait, by the time that they have left, and then some that are granted.
async fn open_claims(viewer: &mut Viewer) -> Result<PathPage, Refusal> {
    let in_state = |state, limit| PathSearch { limit, from: None, state: Some(state), text: "" };
    let mut claims = viewer.paths(&in_state(StateFilter::Pending, MAX_PENDING_SHOWN)).await?;
    claims.paths.sort_by_key(|path| path.details.as_ref().map(|details| details.ready_in));
    let granted = viewer.paths(&in_state(StateFilter::Active, MAX_GRANTED_SHOWN)).await?;
    claims.next = claims.next.or(granted.next);
    claims.paths.extend(granted.paths);
    Ok(claims)
}

async fn paths(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/paths.html")]
    struct Page {
        session: Session,
        query: Form,
        matches: PathPage,
    }
    let query = request.query()?;
    let mut viewer = Viewer::new(&request.daemon).await?;
    let matches = viewer.paths(&path_search(&query)?).await?;
    Ok(page(StatusCode::OK, &Page { session, query, matches }))
}

async fn path(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/path.html")]
    struct Page {
        session: Session,
        path: PathView,
        log: LogPage,
        revocation_delay: u64,
    }
    let path_id = request.path_id()?;
    let mut viewer = Viewer::new(&request.daemon).await?;
    let path = viewer.path(path_id).await?;
    let query = request.query()?;
    let log = viewer.log(&LogSearch { path_id: Some(path_id), ..log_search(&query)? }).await?;
    let revocation_delay = request.daemon.folder.settings.revocation_delay;
    Ok(page(StatusCode::OK, &Page { session, path, log, revocation_delay }))
}

/// Handles the buttons on a path's page, and leads back to it.
async fn act(request: Request, _: Session) -> HandlerResult {
    let form = Form::parse(&request.body)?;
    let reason = form.text("reason");
    match form.text("action") {
        "delete-statement" => delete_statement(&request, reason).await?,
        action => act_on_path(&request, action.parse()?, reason).await?,
    }
    redirect(request.head.uri.path())
}

async fn log(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/log.html")]
    struct Page {
        session: Session,
        query: Form,
        log: LogPage,
    }
    let query = request.query()?;
    let mut viewer = Viewer::new(&request.daemon).await?;
    let log = viewer.log(&log_search(&query)?).await?;
    Ok(page(StatusCode::OK, &Page { session, query, log }))
}
