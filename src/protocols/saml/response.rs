//! Answers an application once its sign-in has ended: with an assertion, or with the reason why there is none.

use annalist_events::{
    Envelope, GrantId, Principal,
    attempt::AttemptEvent,
    change::Fields,
    grant::{ClientProof, GrantDetails, GrantEvent},
};
use annalist_projections::{client::AuthMethod, mapper::Place};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Application, GRANT_TYPE,
    assertion::Assertion,
    entity_id,
    name_id::{NameId, verified_email},
    sign_on::Pending,
    status::{self, Code, Refusal},
};
use crate::{
    claims::{
        Person,
        mapping::{Mapping, MappingError},
    },
    login::{
        self, Account, Authenticated, Browser, CompletionError, Conclusion, Entry, Input, LoginRequest, Page, Progress,
        Step,
    },
    runtime::{RequestContext, RequestError},
    xml::{
        Element,
        saml::{
            binding::{Outgoing, RESPONSE},
            issued, new_id,
        },
    },
};

/// Where a response goes, and what it repeats.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Recipient {
    pub consumer: String,
    /// `None` if the sign-in began here.
    pub request_id: Option<String>,
    pub relay_state: Option<String>,
}

impl Recipient {
    fn response(&self, cx: &RequestContext<'_>, refusal: Option<&Refusal>) -> Element {
        issued("samlp:Response", &new_id(), &entity_id(cx.realm), cx.now)
            .with("Destination", &self.consumer)
            .with_some("InResponseTo", self.request_id.as_ref())
            .child(status::element(refusal))
    }

    async fn send(
        &self,
        cx: &RequestContext<'_>,
        application: &Application,
        message: Element,
    ) -> Result<Step, RequestError> {
        let outgoing = Outgoing { parameter: RESPONSE, message, relay_state: self.relay_state.as_deref() };
        application.post(cx.realm, &self.consumer, outgoing).await
    }

    /// An application that asked nothing is told nothing: the person is.
    pub async fn refuse(
        &self,
        cx: &RequestContext<'_>,
        application: &Application,
        refusal: &Refusal,
    ) -> Result<Step, RequestError> {
        if self.request_id.is_some() {
            return self.send(cx, application, self.response(cx, Some(refusal))).await;
        }
        let values =
            json!({ "message": "error.not_admitted", "error": "access_denied", "description": refusal.message });
        Ok(Step::Show(Page { status: 403, ..Page::new("error", values) }))
    }
}

/// What an assertion will say of the person, and the class of their sign-in.
type Described<'a> = (NameId, Fields, &'a str);
/// The log's word for why there is no assertion, and what the application is told.
type Obstacle = (&'static str, Refusal);

struct Responder<'a> {
    cx: &'a RequestContext<'a>,
    application: Application,
    request: LoginRequest,
    pending: Pending,
}

impl Responder<'_> {
    /// Those of the scopes, and those that mappers would put in an ID token.
    fn claims(&self, account: &Account, details: &GrantDetails) -> Result<Fields, MappingError> {
        let Account { user, session } = account;
        let person = Person { user: user.clone(), session: Some(session.id), authentication: session.authentication() };
        let scopes = &details.granted_scopes.scopes;
        let mapping = Mapping::new(self.cx, &self.application.client, details, Some(&person), scopes);
        let mut claims = mapping.released();
        // SAML applications know nothing of `email_verified`.
        if verified_email(user).is_none() {
            claims.retain(|name, _| name != "email" && name != "email_verified");
        }
        claims.extend(mapping.identity_claims(Place::IdToken)?);
        Ok(claims)
    }

    fn describe(
        &self,
        account: &Account,
        details: &GrantDetails,
    ) -> Result<Result<Described<'_>, Obstacle>, RequestError> {
        let mut claims = match self.claims(account, details) {
            Ok(claims) => claims,
            Err(MappingError::Log(error)) => return Err(error.into()),
            Err(MappingError::Mapper(fault)) => {
                return Ok(Err(("mapper_failed", Code::RequestDenied.because(format!("a mapper failed: {fault}")))));
            }
        };
        let name_id = self.application.name_id(self.cx.realm, self.pending.format, account, &mut claims)?;
        Ok(match (name_id, self.pending.context.answer(&account.session.amr)) {
            (Err(refusal), _) => Err(("no_name_id", refusal)),
            (_, Err(refusal)) => Err(("sign_in_too_weak", refusal)),
            (Ok(name_id), _) if self.pending.subject.as_ref().is_some_and(|asked| *asked != name_id.value) => {
                Err(("other_subject", Code::AuthnFailed.because("someone other than the Subject has signed in")))
            }
            (Ok(name_id), Ok(class)) => Ok((name_id, claims, class)),
        })
    }

    async fn turn_away(&self, account: &Account, reason: &str, refusal: &Refusal) -> Result<Step, RequestError> {
        let cx = self.cx;
        let envelope = Envelope {
            user_id: Some(account.user.id),
            session_id: Some(account.session.id),
            correlation_id: self.request.flow,
            ..cx.envelope(Principal::User(account.user.id), Some(&self.application.settings().client_id))
        };
        let event = AttemptEvent::AccessRefused { reason: reason.to_owned() };
        cx.runtime.refusals.record(&cx.budget("access_refused"), envelope, event).await?;
        self.pending.recipient.refuse(cx, &self.application, refusal).await
    }

    /// The response is made before the commit, and leaves only after it.
    async fn complete(&self, signed_in: &Authenticated) -> Result<Result<Step, CompletionError>, RequestError> {
        let Self { cx, application, request, pending: Pending { recipient, .. } } = self;
        let Authenticated { account, granted, policy } = signed_in;
        let (client, session, grant) = (&application.client, &account.session, GrantId::new(cx.now));
        let details = GrantDetails::new(client.uid, client.epoch, granted.clone(), Some(session.authentication()));
        let details = GrantDetails { policy: policy.clone(), ..details };
        let (name_id, claims, class) = match self.describe(account, &details)? {
            Ok(described) => described,
            Err((reason, refusal)) => return self.turn_away(account, reason, &refusal).await.map(Ok),
        };
        let assertion = Assertion { grant, recipient, session, name_id: &name_id, class, claims: &claims };
        let response = assertion.add_to(recipient.response(cx, None), cx, application).await?;
        let step = recipient.send(cx, application, response).await?;
        application.keep(cx, session, &name_id).await?;
        let event = GrantEvent::TokensIssued {
            grant_type: GRANT_TYPE.to_owned(),
            terms: details.into(),
            client_proof: ClientProof { method: AuthMethod::None.as_str().to_owned(), secret_id: None },
            access_token: None,
            refresh_token: None,
        };
        let entry = Entry { client: &client.settings, account, request, has_travelled: true };
        Ok(entry.commit(cx, grant, event).await?.map(|()| step))
    }
}

pub async fn resume(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    mut progress: Progress,
) -> Result<Step, RequestError> {
    loop {
        let Conclusion { request, client, outcome } = match progress {
            Progress::Step(step) => return Ok(step),
            Progress::Ended(conclusion) => *conclusion,
        };
        let (Some(client), Some(pending)) = (client, request.resume.read::<Pending>()) else {
            return Err(RequestError::invalid("the sign-in was begun by another release; start again"));
        };
        let mut responder = Responder { cx, application: Application::of(client)?, request, pending };
        let signed_in = match outcome {
            Ok(signed_in) => signed_in,
            Err(denial) => return responder.pending.recipient.refuse(cx, &responder.application, &denial.into()).await,
        };
        progress = loop {
            match responder.complete(&signed_in).await? {
                Ok(step) => return Ok(step),
                Err(CompletionError::SessionEnded) => {
                    break Box::pin(login::advance(cx, browser, responder.request, Input::SessionEnded)).await?;
                }
                // It goes on as the application's request would if it were sent again.
                Err(CompletionError::Repeated) if responder.request.renew(cx.now) => {}
                Err(CompletionError::Repeated) => return Err(RequestError::invalid("the request has had its answer")),
            }
        };
    }
}
