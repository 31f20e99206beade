//! The page behind the link in a claim's e-mail. Only its button vetoes: mail scanners follow links.

use askama::Template;
use axum::http::{Method, StatusCode};

use super::call::{Answer, Call};
use super::console::page;
use super::routes::{Access, Route};
use crate::custodian::notify::VETO_EVERYWHERE;
use crate::custodian::writer::{Job, Link, LinkView};
use crate::system::human;

pub fn routes() -> [Route; 2] {
    [("page-link", Method::GET), ("page-link-veto", Method::POST)].map(|(id, method)| {
        Route::new(id, method, "/veto/{path_id}/{tag}", visit).access(Access::Protective)
    })
}

#[derive(Template)]
#[template(path = "veto.html")]
struct VetoPage<'a> {
    custodian: &'a str,
    view: LinkView,
    time_left: Option<String>,
    vetoed: bool,
    command: &'static str,
}

async fn visit(call: Call) -> Answer {
    let vetoed = call.route.method == Method::POST;
    let link = Link { path_id: call.param("path_id")?, tag: call.param("tag")?, veto: vetoed };
    let view = call.daemon.unsealed()?.writer.ask(|reply| Job::Link(link, reply)).await?.value;
    let time_left = view.ready_in.map(human::time_left);
    let custodian = &call.daemon.folder.profile.name;
    Ok(page(
        StatusCode::OK,
        &VetoPage { custodian, view, time_left, vetoed, command: VETO_EVERYWHERE },
    ))
}
