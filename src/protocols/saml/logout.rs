//! Single logout (SAML Profiles §4.4). The session ends first, and each other application is then told in a frame of
//! its own, so that none of them can hold up the rest.

use std::sync::Arc;

use annalist_events::{Principal, SessionId, Time};
use annalist_projections::{State, session::Session};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Application,
    application::unwritten,
    entity_id,
    incoming::{self, Incoming},
    name_id::NameId,
    status::{self, Code, Refusal},
};
use crate::{
    actors::session::EndSession,
    domain::dialects::Endpoint,
    login::{self, Browser, LogoutFrame, Step, with_parameters},
    runtime::{InFlight, Params, RequestContext, RequestError},
    xml::{
        Document, Element, Node,
        saml::{
            CLOCK_SKEW,
            binding::{Binding, Outgoing, REQUEST, RESPONSE},
            instant, issued,
            metadata::Service,
            names::{LOGOUT_REQUEST, NAME_ID, SESSION_INDEX},
            new_id,
        },
    },
};

/// The parameter, and the purpose of the seal, of a link to the page that posts a message.
const TO_POST: &str = "to_post";
/// How long a logout message counts, in either direction.
const LIFETIME: TimeDelta = TimeDelta::minutes(5);
const MAX_SESSIONS: usize = 20;

#[derive(Serialize, Deserialize)]
enum Message {
    Request { name_id: NameId, session_index: String },
    Response { request_id: String, relay_state: Option<String>, refusal: Option<Refusal> },
}

/// A frame or a link cannot post, so it leads to a page of ours that does, or that signs a redirect.
#[derive(Serialize, Deserialize)]
struct ToPost {
    entity_id: String,
    message: Message,
    expires_at: Time,
}

impl InFlight for ToPost {
    const VERSION: u8 = 1;
}

impl Message {
    /// Where it goes, and what is sent there.
    fn addressed<'a>(&'a self, cx: &RequestContext<'_>, service: &'a Service) -> (&'a str, Outgoing<'a>) {
        let start =
            |name, location| issued(name, &new_id(), &entity_id(cx.realm), cx.now).with("Destination", location);
        match self {
            Self::Request { name_id, session_index } => {
                let message = start("samlp:LogoutRequest", &service.location)
                    .with("NotOnOrAfter", instant(cx.now + LIFETIME))
                    .children([name_id.element(), Element::new("samlp:SessionIndex").text(session_index)]);
                (&service.location, Outgoing { parameter: REQUEST, message, relay_state: None })
            }
            Self::Response { request_id, relay_state, refusal } => {
                let location = service.response_location.as_ref().unwrap_or(&service.location);
                let message = start("samlp:LogoutResponse", location)
                    .with("InResponseTo", request_id)
                    .child(status::element(refusal.as_ref()));
                (location, Outgoing { parameter: RESPONSE, message, relay_state: relay_state.as_deref() })
            }
        }
    }

    /// A URL that delivers it. A device signs only when the URL is opened, so that no logout waits for one.
    async fn url(self, cx: &RequestContext<'_>, to: &Application, service: &Service) -> Result<String, RequestError> {
        if service.binding == Binding::Redirect && !to.signing_key(cx.realm)?.is_in_device() {
            return self.redirect(cx, to, service).await;
        }
        let entity_id = to.settings().client_id.to_string();
        let sealed = cx.realm.seal(TO_POST, &ToPost { entity_id, message: self, expires_at: cx.now + LIFETIME })?;
        Ok(with_parameters(&cx.realm.url_of(Endpoint::SamlLogout), '?', [(TO_POST, sealed.as_str())]))
    }

    async fn redirect(
        &self,
        cx: &RequestContext<'_>,
        to: &Application,
        service: &Service,
    ) -> Result<String, RequestError> {
        let (location, outgoing) = self.addressed(cx, service);
        outgoing.redirect(location, Some(to.signing_key(cx.realm)?)).await.map_err(unwritten)
    }

    async fn send(&self, cx: &RequestContext<'_>, to: &Application, service: &Service) -> Result<Step, RequestError> {
        if service.binding == Binding::Redirect {
            return self.redirect(cx, to, service).await.map(Step::Redirect);
        }
        let (location, outgoing) = self.addressed(cx, service);
        to.post(cx.realm, location, outgoing).await
    }
}

async fn send_sealed(cx: &RequestContext<'_>, sealed: &str) -> Result<Step, RequestError> {
    let expired = || RequestError::invalid("the link has expired");
    let to_post = cx.realm.unseal::<ToPost>(TO_POST, sealed).filter(|it| cx.now < it.expires_at).ok_or_else(expired)?;
    let application = Application::named(cx, &to_post.entity_id).await?;
    to_post.message.send(cx, &application, application.metadata.logout.as_ref().ok_or_else(expired)?).await
}

async fn frames_but(
    cx: &RequestContext<'_>,
    session: &Session,
    asker: Option<&Application>,
) -> Result<Vec<LogoutFrame>, RequestError> {
    let mut frames = Vec::new();
    for id in session.clients.iter().filter(|id| asker.is_none_or(|asker| asker.settings().client_id != **id)) {
        if let Some(application) = Application::find(cx, id.as_str()).await?
            && let Some(service) = &application.metadata.logout
            && let Some(name_id) = application.issued(cx, session).await?
        {
            let request = Message::Request { name_id, session_index: application.session_index(cx.realm, session.id)? };
            let leads_to = vec![service.location.clone(), cx.realm.url.clone()];
            frames.push(LogoutFrame { url: request.url(cx, &application, service).await?, leads_to });
        }
    }
    Ok(frames)
}

/// What tells the session's SAML applications that it has ended.
pub async fn frames(cx: &RequestContext<'_>, session: &Session) -> Result<Vec<LogoutFrame>, RequestError> {
    frames_but(cx, session, None).await
}

/// The sessions that a request names and may end: those in which this application was given this very `NameID`.
async fn named_sessions(
    cx: &RequestContext<'_>,
    browser: &Browser,
    Incoming { application, is_signed, .. }: &Incoming,
    request: Node<'_>,
) -> Result<Result<Vec<Arc<State<Session>>>, Refusal>, RequestError> {
    let indexes = request.children(SESSION_INDEX).take(MAX_SESSIONS).map(Node::token).collect::<Result<Vec<_>, _>>()?;
    if !is_signed && (indexes.is_empty() || !application.metadata.signing_keys.is_empty()) {
        return Err(RequestError::invalid(
            "a LogoutRequest must be signed, or have a SessionIndex if the client has no key",
        ));
    }
    let is_recent = request.time("IssueInstant")?.is_some_and(|at| (cx.now - at).abs() <= LIFETIME + CLOCK_SKEW);
    if !is_recent || request.time("NotOnOrAfter")?.is_some_and(|end| end <= cx.now - CLOCK_SKEW) {
        return Ok(Err(Code::RequestDenied.because("the request has expired, or the clocks differ")));
    }
    let ids: Vec<SessionId> = match indexes.is_empty() {
        true => browser.accounts(cx, None).await?.iter().map(|account| account.session.id).collect(),
        false => indexes.iter().filter_map(|index| application.session_of(cx.realm, index)).collect(),
    };
    let (name, mut sessions, mut is_known) = (request.child(NAME_ID)?.token()?, Vec::new(), false);
    for id in ids {
        let Some(session) = cx.runtime.states.get::<Session>(&id).await? else { continue };
        // The application may not have heard that it is over.
        if session.ended || session.ends_at() <= cx.now {
            is_known = true;
        } else if session.clients.contains(&application.settings().client_id)
            && application.issued(cx, &session).await?.is_some_and(|issued| issued.value == name)
        {
            is_known = true;
            sessions.push(session);
        }
    }
    Ok(is_known
        .then_some(sessions)
        .ok_or_else(|| Code::UnknownPrincipal.because("no session has this NameID and SessionIndex")))
}

/// `others` gives the frames that tell a session's clients of other protocols.
pub async fn serve(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    params: &Params,
    others: impl AsyncFn(&Session) -> Result<Vec<LogoutFrame>, RequestError>,
) -> Result<Step, RequestError> {
    if let Some(sealed) = params.get(TO_POST) {
        return send_sealed(cx, sealed).await;
    }
    // An application answers from its frame. The session is over whatever it says.
    if params.get(RESPONSE).is_some() {
        return Ok(Step::Data(Value::Null));
    }
    let text = incoming::text_of(params)?;
    let document = Document::message(&text)?;
    let incoming = Incoming::read(cx, params, &document, LOGOUT_REQUEST).await?;
    let sessions = named_sessions(cx, browser, &incoming, document.root()).await?;
    let Incoming { application, id, relay_state, .. } = incoming;

    let mut frames = Vec::new();
    for session in sessions.iter().flatten() {
        let envelope = cx.envelope(Principal::User(session.user_id), Some(&application.settings().client_id));
        let ended = cx.runtime.actors.send(&session.id, envelope, EndSession { cause: "logout" }).await?;
        ended.map_err(RequestError::invalid)?;
        // A form from another site may come without the cookie, which must then not be replaced by an empty one.
        if !browser.id_cookie().is_empty() {
            browser.remove(session.id);
        }
        frames.extend(frames_but(cx, session, Some(&application)).await?);
        frames.extend(others(session).await?);
    }
    let refusal = sessions.err();
    let Some(service) = &application.metadata.logout else {
        return refusal
            .map_or_else(|| Ok(login::signed_out(None, &frames, None)), |it| Err(RequestError::Invalid(it.message)));
    };
    let response = Message::Response { request_id: id, relay_state, refusal };
    if frames.is_empty() && service.binding == Binding::Post {
        return response.send(cx, &application, service).await;
    }
    Ok(login::signed_out(Some(response.url(cx, &application, service).await?), &frames, None))
}
