//! The admin API's routes for tokens. The console's forms come through here too.

use axum::http::{Method, StatusCode};

use crate::custodian::http::bodies::IssuedToken;
use crate::custodian::http::request::Request;
use crate::custodian::http::response::{self, HandlerResult, ok};
use crate::custodian::http::route::{Access, Route};
use crate::custodian::http::views::{TokenPage, Viewer};
use crate::custodian::http::{examples, parameters};
use crate::custodian::ledger::tokens;
use crate::custodian::policy::access::Right;
use crate::custodian::policy::issuing::{self, TokenRequest};
use crate::custodian::policy::token::Token;
use crate::custodian::writer::Operation;
use crate::protocol::refusal::{Code, Refusal};
use crate::system::{clock, human};

/// Issuing, listing and revoking.
pub fn routes() -> Vec<Route> {
    vec![
        Route::new("issue-token", Method::POST, "/admin/v1/tokens", issue_token)
            .summary("Issue a token. Any role but `enrolment` takes the admin token")
            .access(Access::Admin(Right::Issue))
            .takes::<TokenRequest>(examples::token_request)
            .gives::<IssuedToken>(StatusCode::CREATED, examples::issued_token)
            .refuses(&[Code::Malformed]),
        Route::new("list-tokens", Method::GET, "/admin/v1/tokens", list_tokens)
            .summary("List and search tokens")
            .access(Access::Admin(Right::Read))
            .query(parameters::TOKEN_SEARCH)
            .gives::<TokenPage>(StatusCode::OK, examples::token_page)
            .refuses(&[Code::Malformed]),
        Route::new("revoke-token", Method::DELETE, "/admin/v1/tokens/{id}", revoke_token)
            .summary("Revoke a token")
            .access(Access::Admin(Right::Act))
            .gives::<Token>(StatusCode::OK, examples::token)
            .refuses(&[Code::Malformed, Code::NotFound]),
    ]
}

/// Issues the token that is `wanted`, in the name of the request's operator.
pub async fn issue(request: &Request, wanted: TokenRequest) -> Result<IssuedToken, Refusal> {
    let token = tokens::generate();
    let hash = tokens::hash(&token);
    let record = issuing::issue(wanted, &request.operator, &hash, clock::now())?;
    let operation = Operation::IssueToken(hash, record.clone());
    request.daemon.unsealed()?.writer.operate(&request.operator, operation).await?;
    // After the commit, so that the later of two requests that race sees the earlier.
    let warning = warning_of_namesakes(request, &record).await;
    Ok(IssuedToken { record, token, warning })
}

/// Revokes the token that the request's address names, and gives its record.
pub async fn revoke(request: &Request) -> Result<Token, Refusal> {
    let id = request.url_parameter("id")?;
    request.daemon.unsealed()?.writer.revoke_token(&request.operator, id).await
}

async fn issue_token(request: Request) -> HandlerResult {
    let issued = issue(&request, request.json()?).await?;
    response::with_status(StatusCode::CREATED, &issued)
}

async fn list_tokens(request: Request) -> HandlerResult {
    let mut viewer = Viewer::new(&request.daemon).await?;
    let query = request.query()?;
    ok(&viewer.tokens(&parameters::token_search(&query)?).await?)
}

async fn revoke_token(request: Request) -> HandlerResult {
    ok(&revoke(&request).await?)
}

/// The token is issued by now, and is shown only once. So a failure here is a warning too.
async fn warning_of_namesakes(request: &Request, issued: &Token) -> Option<String> {
    let count = async { Viewer::new(&request.daemon).await?.live_namesakes(issued).await };
    match count.await {
        Ok(0) => None,
        Ok(others) => Some(format!(
            "this name is also on {} that can still be used. If they are not all one holder's, \
             only the tokens' ids will tell the holders apart",
            human::count(others, "other token")
        )),
        Err(_) => Some("could not check whether another token has this name".into()),
    }
}
