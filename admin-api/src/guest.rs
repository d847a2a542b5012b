//! Who a request is from, and running its work on the server's loop.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, HeaderValue};
use axum::http::request::Parts;
use base64::prelude::{BASE64_STANDARD, Engine};
use keelkv_commands::admin::Visit;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::connections::Origin;
use crate::problem::{Outcome, Problem};
use crate::{Node, Refusal, Visitor, guards};

/// How long the loop has to start an errand. One that it has not started by then never runs.
const LOOP_TIME: Duration = Duration::from_secs(5);

/// As a handler's first parameter, it turns a stranger away before the rest of the request is read.
pub struct Guest {
    node: Arc<dyn Node>,
    visitor: Visitor,
}

impl Guest {
    /// Takes the request's word for who it is from. Each errand checks that.
    pub fn unchecked(parts: &Parts, node: &Arc<dyn Node>) -> Outcome<Self> {
        let authority = guards::own_site(parts)?;
        let Origin { peer, has_certificate } = parts.extensions.get().cloned().expect("every connection has one");
        let credentials = parts.headers.get(AUTHORIZATION).map(basic_credentials).transpose()?;
        let host = authority.host().to_owned();
        let visitor = Visitor { credentials, peer, host, has_certificate, wants_only_metrics: false };
        Ok(Self { node: Arc::clone(node), visitor })
    }

    /// Then `admin-open-metrics` may let it in with no credentials.
    pub fn wanting_only_metrics(mut self) -> Self {
        self.visitor.wants_only_metrics = true;
        self
    }

    pub async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Visit) -> Result<T, Refusal> + Send + 'static,
    ) -> Outcome<T> {
        let (sender, mut receiver) = oneshot::channel();
        // The loop and the time-out race to set this, so that work which is reported as not done is never done.
        let is_settled = Arc::new(AtomicBool::new(false));
        let is_too_late = Arc::clone(&is_settled);
        let errand = move |visit: Result<Visit, Refusal>| {
            if sender.is_closed() || is_too_late.swap(true, Relaxed) {
                return;
            }
            match visit {
                Ok(mut visit) => {
                    let answer = work(&mut visit);
                    visit.deliver(move |verdict| _ = sender.send(verdict.and(answer)));
                }
                Err(refusal) => _ = sender.send(Err(refusal)),
            }
        };
        self.node.submit(self.visitor.clone(), Box::new(errand))?;
        let answer = match timeout(LOOP_TIME, &mut receiver).await {
            Ok(answer) => answer,
            Err(_) if is_settled.swap(true, Relaxed) => receiver.await,
            Err(_) => return Err(Problem::unavailable(format!("The server has not answered in {LOOP_TIME:?}"))),
        };
        Ok(answer.map_err(|_| Problem::unavailable("The server is shutting down"))??)
    }
}

impl FromRequestParts<Arc<dyn Node>> for Guest {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<dyn Node>) -> Outcome<Self> {
        let guest = Self::unchecked(parts, node)?;
        guest.ask(|_| Ok(())).await.map(|()| guest)
    }
}

fn basic_credentials(header: &HeaderValue) -> Outcome<(Vec<u8>, Vec<u8>)> {
    let parse = || {
        let (_, encoded) =
            header.to_str().ok()?.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Basic"))?;
        let decoded = BASE64_STANDARD.decode(encoded.trim()).ok()?;
        let colon = decoded.iter().position(|&byte| byte == b':')?;
        Some((decoded[..colon].to_vec(), decoded[colon + 1..].to_vec()))
    };
    parse().ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "The Authorization header is not HTTP Basic"))
}
