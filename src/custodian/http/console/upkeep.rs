//! The console's pages for backups, and for notices that are not delivered.

use askama::Template;
use axum::http::StatusCode;

use super::session::{Session, redirect};
use super::{labels, show};
use crate::custodian::daemon::unsealing;
use crate::custodian::http::admin::record_key_destroyed;
use crate::custodian::http::html::page;
use crate::custodian::http::parameters::page_size;
use crate::custodian::http::request::Request;
use crate::custodian::http::response::{HandlerResult, unavailable};
use crate::custodian::http::views::Viewer;
use crate::custodian::http::views::notices::NoticePage;
use crate::custodian::ledger::backups::{self, BackupRecord};

/// Lists the backups, and whether their keys may still exist.
pub async fn backups(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/backups.html")]
    struct Page {
        session: Session,
        backups: Vec<BackupRecord>,
    }
    let mut db = request.daemon.ledger.db().await.map_err(unavailable)?;
    let backups = backups::list(&mut db).await.map_err(unavailable)?;
    Ok(page(StatusCode::OK, &Page { session, backups }))
}

/// Handles a backup's button, and leads back to the list.
pub async fn key_destroyed(request: Request, _: Session) -> HandlerResult {
    record_key_destroyed(&request).await?;
    redirect("/console/backups")
}

/// Lists the notices that are not delivered.
pub async fn notices(request: Request, session: Session) -> HandlerResult {
    #[derive(Template)]
    #[template(path = "console/notices.html")]
    struct Page {
        session: Session,
        waiting: NoticePage,
        sends_email: bool,
    }
    let query = request.query()?;
    let mut viewer = Viewer::new(&request.daemon).await?;
    let waiting = viewer.notices(query.optional("cursor")?, page_size(&query)?).await?;
    let sends_email = request.daemon.folder.settings.smtp.is_some();
    Ok(page(StatusCode::OK, &Page { session, waiting, sends_email }))
}

/// Handles the button on that list, and leads back to it.
pub async fn retry_notices(request: Request, _: Session) -> HandlerResult {
    unsealing::retry_notices(&request.daemon).await.map_err(unavailable)?;
    redirect("/console/notices")
}
