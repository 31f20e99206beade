//! One order, from the account to the certificate.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use instant_acme::{
    Account, AuthorizationStatus, ChallengeType, Identifier, NewAccount, NewOrder, Order,
    OrderStatus, RetryPolicy,
};
use rustls::pki_types::ServerName;
use serde_json::Value;
use tokio::task::block_in_place;

use super::challenge::OpenChallenge;
use super::transport::Transport;
use crate::custodian::folder::Folder;
use crate::custodian::settings::Acme;
use crate::custodian::tls::{self, Chain};

/// How an order is asked after, while the authority validates and while it issues.
const POLLING: RetryPolicy = RetryPolicy::new().backoff(1.5).timeout(Duration::from_secs(120));
const UNKNOWN_ACCOUNT: &str = "urn:ietf:params:acme:error:accountDoesNotExist";

/// Gets a certificate for `name` and the folder's current key. `account` is made if it is `None`,
/// or if the authority has forgotten it, and is worth keeping even if the order fails.
pub async fn order(
    folder: &Folder,
    acme: &Acme,
    account: &mut Option<Value>,
    name: &str,
) -> Result<Chain> {
    let mut order = match begin(acme, account, name).await {
        Err(error) if is_unknown_account(&error) => {
            *account = None;
            begin(acme, account, name).await?
        }
        begun => begun?,
    };
    prove_control(folder, &mut order, name).await?;
    order.finalize_csr(&block_in_place(|| tls::signing_request(folder, name))?).await?;
    let pem = order.poll_certificate(&POLLING).await?;

    let chain = Chain::parse(&pem).context("what it issued is no certificate")?;
    let own = webpki::EndEntityCert::try_from(&chain.certificates[0]);
    let server_name = ServerName::try_from(name)?;
    ensure!(
        own.is_ok_and(|own| own.verify_is_valid_for_subject_name(&server_name).is_ok()),
        "the certificate that it issued is not for {name}"
    );
    Ok(chain)
}

async fn begin(acme: &Acme, stored: &mut Option<Value>, name: &str) -> Result<Order> {
    let builder = Account::builder_with_http(Box::new(Transport::new(acme)?));
    let address = acme.email.as_ref().map(|email| format!("mailto:{email}"));
    let contact: Vec<&str> = address.as_deref().into_iter().collect();
    let account = if let Some(credentials) = stored.clone() {
        let credentials = serde_json::from_value(credentials).ok();
        let credentials = credentials.context("the account in tls/acme.json is damaged")?;
        let account = builder.from_credentials(credentials).await?;
        if !contact.is_empty() {
            account.update_contacts(&contact).await?;
        }
        account
    } else {
        let new = NewAccount {
            contact: &contact,
            terms_of_service_agreed: true,
            only_return_existing: false,
        };
        let (account, credentials) = builder.create(&new, acme.directory.clone(), None).await?;
        *stored = Some(serde_json::to_value(credentials)?);
        account
    };
    let identifier = name.parse().map_or_else(|_| Identifier::Dns(name.into()), Identifier::Ip);
    Ok(account.new_order(&NewOrder::new(&[identifier])).await?)
}

/// Has the authority reach a daemon at `name`, unless it remembers having done so.
async fn prove_control(folder: &Folder, order: &mut Order, name: &str) -> Result<()> {
    let mut authorizations = order.authorizations();
    let mut authorization = authorizations.next().await.context("it asks for no proof")??;
    let mut open = None;
    if authorization.status == AuthorizationStatus::Pending {
        let challenge = authorization.challenge(ChallengeType::TlsAlpn01);
        let mut challenge = challenge.context("it does not offer the challenge tls-alpn-01")?;
        let digest = challenge.key_authorization().digest().as_ref().to_vec();
        open = Some(block_in_place(|| OpenChallenge::publish(folder, name, &digest))?);
        challenge.set_ready().await?;
    }
    let status = order.poll_ready(&POLLING).await?;
    drop(open);
    if status == OrderStatus::Ready { Ok(()) } else { Err(why_invalid(order).await) }
}

/// Some authorities give the reason only with the challenge, and not with the order.
async fn why_invalid(order: &mut Order) -> anyhow::Error {
    let mut authorizations = order.authorizations();
    if let Some(Ok(mut authorization)) = authorizations.next().await
        && let Ok(state) = authorization.refresh().await
        && let Some(problem) = state.challenges.iter().find_map(|tried| tried.error.clone())
    {
        return problem.into();
    }
    anyhow!("it found the order invalid, and gave no reason")
}

fn is_unknown_account(error: &anyhow::Error) -> bool {
    let Some(instant_acme::Error::Api(problem)) = error.downcast_ref() else { return false };
    problem.r#type.as_deref() == Some(UNKNOWN_ACCOUNT)
}
