//! The console: a few pages on the admin listener, with no script and no outside asset.

mod chart;
mod session;
mod show;

use askama::Template;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect};

use self::chart::Chart;
use self::session::Session;
use super::admin::act_on_path;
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
        signed_in("page-act", Method::POST, "/console/paths/{path_id}", act),
        signed_in("page-log", Method::GET, "/console/log", log),
    ]
}

/// A route that demands a session, and sends anyone without one to the sign-in page.
fn signed_in<F: Future<Output = HandlerResult> + Send + 'static>(
    id: &'static str,
    method: Method,
    path: &'static str,
    handler: fn(Request, Session) -> F,
) -> Route {
    Route::new(id, method, path, move |mut request: Request| async move {
        let Some(session) = Session::of(&request).await? else {
            return redirect("/console/sign-in");
        };
        request.operator.clone_from(&session.operator.name);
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
async fn act(request: Request, session: Session) -> HandlerResult {
    session.operator.check(Right::Act)?;
    let form = Form::parse(&request.body)?;
    act_on_path(&request, form.text("action").parse()?, form.text("reason")).await?;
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

fn redirect(to: &str) -> HandlerResult {
    Ok(Redirect::to(to).into_response())
}
