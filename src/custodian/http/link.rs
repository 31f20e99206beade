//! The page behind the link in a claim's e-mail.
//!
//! Only its button vetoes, and not the visit, because mail scanners follow links.

use askama::Template;
use axum::http::{Method, StatusCode};

use super::html::page;
use super::request::Request;
use super::response::HandlerResult;
use super::route::{Access, Route};
use crate::custodian::notify::VETO_EVERYWHERE;
use crate::custodian::writer::{LinkView, LinkVisit};
use crate::system::human;

/// How the path of every link's URL begins.
pub const PREFIX: &str = "/veto/";
const LINK: &str = "/veto/{path_id}/{tag}";

/// The page and its button, which are on the public listener.
pub fn routes() -> [Route; 2] {
    [
        Route::new("page-link", Method::GET, LINK, visit).access(Access::Protective),
        Route::new("page-link-veto", Method::POST, LINK, visit).access(Access::Protective),
    ]
}

#[derive(Template)]
#[template(path = "veto.html")]
struct VetoPage<'a> {
    custodian: &'a str,
    view: LinkView,
    /// Of the claim's wait. `None` once the claim is granted.
    time_left: Option<String>,
    vetoed: bool,
    /// The command that vetoes at all of the path's custodians.
    command: &'static str,
}

async fn visit(request: Request) -> HandlerResult {
    let is_button = request.head.method == Method::POST;
    let path_id = request.path_id()?;
    let visit = LinkVisit { path_id, tag: request.url_parameter("tag")?, veto: is_button };
    let view = request.daemon.unsealed()?.writer.visit_link(visit).await?;
    let template = VetoPage {
        custodian: &request.daemon.folder.profile.name,
        time_left: view.ready_in.map(human::time_left),
        view,
        vetoed: is_button,
        command: VETO_EVERYWHERE,
    };
    Ok(page(StatusCode::OK, &template))
}
