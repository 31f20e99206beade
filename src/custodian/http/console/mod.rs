//! The console: a few server-rendered pages on the admin listener, with no script and no outside asset.

mod chart;
mod session;

use askama::Template;
use axum::http::{Method, StatusCode, header};
use axum::response::{Html, IntoResponse, Redirect, Response};

use self::chart::Chart;
use self::session::Session;
use super::admin::operate_on_path;
use super::call::{Answer, Call, Form, status_of};
use super::routes::{Access, Route};
use super::views::{LogPage, PathPage, PathView, STATES, Viewer};
use crate::custodian::daemon::health::Health;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};

const POLICY: &str = "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub fn routes() -> Vec<Route> {
    vec![
        Route::new("page-root", Method::GET, "/", async |_| {
            Ok(Redirect::to("/console").into_response())
        }),
        Route::new("page-sign-in", Method::GET, "/console/sign-in", session::sign_in_page),
        Route::new("page-signing-in", Method::POST, "/console/sign-in", session::sign_in),
        Route::new("page-sign-out", Method::POST, "/console/sign-out", |call| {
            signed_in(call, session::sign_out)
        }),
        Route::new("page-overview", Method::GET, "/console", |call| signed_in(call, overview)),
        Route::new("page-paths", Method::GET, "/console/paths", |call| signed_in(call, paths)),
        Route::new("page-path", Method::GET, "/console/paths/{path_id}", |call| {
            signed_in(call, path)
        }),
        Route::new("page-act", Method::POST, "/console/paths/{path_id}", |call| {
            signed_in(call, act)
        }),
        Route::new("page-log", Method::GET, "/console/log", |call| signed_in(call, log)),
    ]
}

pub fn style() -> Route {
    let sheet = async |_| {
        Ok((
            [(header::CONTENT_TYPE, "text/css; charset=utf-8")],
            include_str!("../../../../templates/style.css"),
        )
            .into_response())
    };
    Route::new("page-style", Method::GET, "/style.css", sheet).access(Access::Unlimited)
}

pub fn page(status: StatusCode, template: &impl Template) -> Response {
    let headers =
        [(header::CONTENT_SECURITY_POLICY, POLICY), (header::REFERRER_POLICY, "same-origin")];
    (
        status,
        headers,
        Html(template.render().expect("our templates write to a string and cannot fail")),
    )
        .into_response()
}

pub fn refusal_page(refusal: &Refusal) -> Response {
    #[derive(Template)]
    #[template(path = "refusal.html")]
    struct Page<'a> {
        refusal: &'a Refusal,
    }
    page(status_of(refusal.code), &Page { refusal })
}

async fn signed_in<F: Future<Output = Answer>>(
    mut call: Call,
    show: impl FnOnce(Call, Session) -> F,
) -> Answer {
    let Some(session) = Session::of(&call).await? else {
        return Ok(Redirect::to("/console/sign-in").into_response());
    };
    call.operator.clone_from(&session.operator);
    show(call, session).await
}

async fn overview(call: Call, session: Session) -> Answer {
    #[derive(Template)]
    #[template(path = "console/overview.html")]
    struct Page {
        session: Session,
        health: Health,
        claims: PathPage,
        chart: Chart,
    }
    let health = call.daemon.health().await;
    let mut viewer = Viewer::new(&call).await?;
    let mut claims = viewer.paths(&Form::parse(b"state=pending&limit=25")?).await?;
    claims.paths.sort_by_key(|path| path.details.as_ref().map(|details| details.ready_in));
    let granted = viewer.paths(&Form::parse(b"state=active&limit=10")?).await?;
    claims.next = claims.next.or(granted.next);
    claims.paths.extend(granted.paths);
    let chart = Chart::new(&viewer.activity(chart::DAYS).await?, health.time);
    Ok(page(StatusCode::OK, &Page { session, health, claims, chart }))
}

async fn paths(call: Call, session: Session) -> Answer {
    #[derive(Template)]
    #[template(path = "console/paths.html")]
    struct Page {
        session: Session,
        query: Form,
        found: PathPage,
    }
    let query = call.query()?;
    let found = Viewer::new(&call).await?.paths(&query).await?;
    Ok(page(StatusCode::OK, &Page { session, query, found }))
}

async fn path(call: Call, session: Session) -> Answer {
    #[derive(Template)]
    #[template(path = "console/path.html")]
    struct Page {
        session: Session,
        path: PathView,
        log: LogPage,
        delay: u64,
    }
    let (id, mut viewer) = (call.param("path_id")?, Viewer::new(&call).await?);
    let (path, log) = (viewer.path(id).await?, viewer.log(&call.query()?, Some(id)).await?);
    Ok(page(
        StatusCode::OK,
        &Page { session, path, log, delay: call.daemon.folder.settings.revocation_delay },
    ))
}

async fn act(call: Call, session: Session) -> Answer {
    if !session.may_act {
        return Err(Code::Forbidden.because("this token is read-only"));
    }
    let form = Form::parse(&call.body)?;
    operate_on_path(&call, form.text("action").parse()?, form.text("reason")).await?;
    Ok(Redirect::to(call.parts.uri.path()).into_response())
}

async fn log(call: Call, session: Session) -> Answer {
    #[derive(Template)]
    #[template(path = "console/log.html")]
    struct Page {
        session: Session,
        query: Form,
        log: LogPage,
    }
    let query = call.query()?;
    let log = Viewer::new(&call).await?.log(&query, None).await?;
    Ok(page(StatusCode::OK, &Page { session, query, log }))
}

/// What the templates call.
mod show {
    use std::borrow::Borrow;

    use crate::system::human;

    pub fn left(seconds: impl Borrow<u64>) -> String {
        human::time_left(*seconds.borrow())
    }

    pub fn instant(seconds: impl Borrow<u64>) -> String {
        human::instant(*seconds.borrow())
    }

    pub fn short(id: impl std::fmt::Display) -> String {
        format!("{:.12}", id.to_string().trim_start_matches("ed25519:"))
    }

    pub fn states() -> [&'static str; 7] {
        super::STATES
    }

    pub fn events() -> impl Iterator<Item = &'static str> {
        super::Event::ALL.iter().map(|event| event.name())
    }
}
