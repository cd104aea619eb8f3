//! Bearer tokens, their roles, and what each role may call.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use subtle::ConstantTimeEq;

use super::metrics;
use crate::error::{Error, ErrorKind, Result};

/// Each role may do all that the one before it may.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Read,
    Feedback,
    Admin,
}

const ROLES: [(Role, &str); 3] =
    [(Role::Read, "read"), (Role::Feedback, "feedback"), (Role::Admin, "admin")];

/// The tokens that a daemon takes. With none, it lets everyone in.
///
/// Parse them from entries such as `read:TOKEN`, parted by commas or lines. The roles are `read`,
/// `feedback` and `admin`, and a line that starts with `#` is a comment.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Tokens(Arc<[(Role, String)]>);

/// Leaves out the tokens themselves.
impl fmt::Debug for Tokens {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(role, _)| role)).finish()
    }
}

impl FromStr for Tokens {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lines = text.lines().zip(1..).filter(|(line, _)| !line.trim_start().starts_with('#'));
        let entries =
            lines.flat_map(|(line, number)| line.split(',').map(move |entry| (entry, number)));
        let tokens =
            entries.filter(|(entry, _)| !entry.trim().is_empty()).map(|(entry, line): (_, u32)| {
                let (name, token) = entry
                    .split_once(':')
                    .map_or(("", ""), |(name, token)| (name.trim(), token.trim()));
                let role = ROLES.into_iter().find(|(_, known)| name.eq_ignore_ascii_case(known));
                let usable = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
                role.filter(|_| usable).map(|(role, _)| (role, token.to_owned())).ok_or_else(|| {
                    Error::invalid(format!(
                        "an entry on line {line} is not read:TOKEN, feedback:TOKEN or admin:TOKEN"
                    ))
                })
            });
        let tokens = Self(tokens.collect::<Result<_>>()?);
        // An empty file must not open the daemon to all.
        if tokens.is_empty() { Err(Error::invalid("it holds no token")) } else { Ok(tokens) }
    }
}

impl Tokens {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn admit(&self, headers: &HeaderMap, needed: Role) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let unknown = |message| Error::new(ErrorKind::Unauthenticated, message);
        let given = token(headers).ok_or_else(|| unknown("the daemon needs a token"))?;
        // Every token is compared, so the time says nothing of which came close.
        let matches = self.0.iter().filter(|(_, token)| token.as_bytes().ct_eq(&given).into());
        match matches
            .map(|(role, _)| *role)
            .max()
            .ok_or_else(|| unknown("the token is not known"))?
        {
            role if role >= needed => Ok(()),
            role => {
                let [needed, role] = [needed, role].map(|role| ROLES[role as usize].1);
                Err(Error::new(
                    ErrorKind::Denied,
                    format!("this needs the role {needed}, and the token has {role}"),
                ))
            }
        }
    }
}

/// A bearer token, or the password that a browser sends.
fn token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        let login = base64::engine::general_purpose::STANDARD.decode(value.trim()).ok()?;
        return login.splitn(2, |&byte| byte == b':').nth(1).map(Vec::from);
    }
    scheme.eq_ignore_ascii_case("bearer").then(|| value.trim().into())
}

/// `None` if anyone may call it. What is not listed is for an admin.
fn role_for(path: &str) -> Option<Role> {
    Some(match path.strip_prefix("/histune.v1.Histune/") {
        Some(
            "Estimate" | "BatchEstimate" | "StreamEstimates" | "EstimateSubplans" | "Plan"
            | "GetTable" | "ListTables" | "GetHistory" | "GetCluster" | "ListStatements",
        ) => Role::Read,
        Some("Feedback" | "StreamFeedback" | "ChangeTable") => Role::Feedback,
        None if path.starts_with("/grpc.health.v1.Health/") => return None,
        None if path.starts_with("/grpc.reflection.") => Role::Read,
        _ => Role::Admin,
    })
}

pub async fn guard_calls(State(tokens): State<Tokens>, request: Request, next: Next) -> Response {
    match role_for(request.uri().path())
        .map_or(Ok(()), |role| tokens.admit(request.headers(), role))
    {
        Ok(()) => next.run(request).await,
        Err(error) => {
            metrics::count_refusal(&error);
            tonic::Status::from(error).into_http()
        }
    }
}

/// The state says whether the pages are served on loopback alone.
pub async fn guard_pages(
    State((tokens, is_local)): State<(Tokens, bool)>,
    request: Request,
    next: Next,
) -> Response {
    // A page of another site can have its own name resolve to this machine, and then read from it.
    if is_local && !request.headers().get(HOST).is_none_or(|host| names_loopback(host.as_bytes())) {
        return (StatusCode::FORBIDDEN, "this daemon answers only to localhost\n").into_response();
    }
    match tokens.admit(request.headers(), Role::Read) {
        Err(error) if request.uri().path() != "/healthz" => {
            metrics::count_refusal(&error);
            let challenge = [(WWW_AUTHENTICATE, "Basic realm=\"histune\"")];
            (StatusCode::UNAUTHORIZED, challenge, format!("{error}; give it as the password\n"))
                .into_response()
        }
        _ => next.run(request).await,
    }
}

fn names_loopback(host: &[u8]) -> bool {
    Authority::try_from(host).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    })
}
