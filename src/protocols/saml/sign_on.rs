//! Begins a sign-in: for an application's `AuthnRequest`, or for a link that names the application.

use serde::{Deserialize, Serialize};

use super::{
    Application,
    context_class::Requested,
    incoming::{self, Incoming},
    response::{self, Recipient},
    status::{Code, Refusal},
};
use crate::{
    domain::{
        access::OPENID,
        dialects::{Convention, Endpoint},
        realm,
    },
    login::{
        self, Audience, Browser, Continuation, Hints, Input, LoginRequest, Requirements, ReturnTo, Step,
        with_parameters,
    },
    runtime::{InFlight, LiveRealm, Params, RequestContext, RequestError},
    xml::{
        self, Document, Node,
        saml::{
            binding::Binding,
            names::{AUTHN_REQUEST, NAME_ID, NAME_ID_POLICY, NameIdFormat, REQUESTED_AUTHN_CONTEXT, SUBJECT},
        },
    },
};

/// The parameter, and the purpose of the seal, with which a posted request comes back as a GET.
const POSTED: &str = "posted";
const USUAL_SCOPES: [&str; 3] = [OPENID, "profile", "email"];
const MAX_HINT_BYTES: usize = 320;

/// What is needed to answer, once the person has signed in.
#[derive(Serialize, Deserialize)]
pub(super) struct Pending {
    pub recipient: Recipient,
    pub format: NameIdFormat,
    pub context: Requested,
    /// The only `NameID` that may be answered with.
    pub subject: Option<String>,
}

impl InFlight for Pending {
    const VERSION: u8 = 1;
}

/// What a request may ask for. A link asks for nothing.
#[derive(Default)]
struct Asked {
    binding: Option<String>,
    format: Option<String>,
    context: Option<Requested>,
    subject: Option<String>,
    force: bool,
    passive: bool,
}

impl Asked {
    fn read(request: Node<'_>) -> Result<Self, xml::Error> {
        let subject = request.optional(SUBJECT)?.map(|subject| subject.child(NAME_ID)?.token()).transpose()?;
        xml::Error::unless(
            subject.as_ref().is_none_or(|name| name.len() <= MAX_HINT_BYTES),
            "the Subject is too long",
        )?;
        Ok(Self {
            binding: request.attribute("ProtocolBinding").map(str::to_owned),
            format: request.optional(NAME_ID_POLICY)?.and_then(|policy| policy.attribute("Format")).map(str::to_owned),
            context: request.optional(REQUESTED_AUTHN_CONTEXT)?.map(Requested::read).transpose()?,
            subject,
            force: request.flag("ForceAuthn"),
            passive: request.flag("IsPassive"),
        })
    }
}

impl Application {
    /// Exactly one of those registered, even if the request is signed.
    fn consumer(&self, request: Option<Node<'_>>) -> Result<String, RequestError> {
        let (registered, attribute) = (&self.settings().redirect_uris, |name| request?.attribute(name));
        let indexed = |index: &str| self.metadata.consumers.iter().find(|it| it.index.as_deref() == Some(index));
        let named = match (attribute("AssertionConsumerServiceURL"), attribute("AssertionConsumerServiceIndex")) {
            (Some(url), _) => Some(url),
            (None, Some(index)) if self.settings().saml_metadata.is_some() => {
                indexed(index).map(|it| it.location.as_str())
            }
            (None, Some(index)) => index.parse().ok().and_then(|at: usize| registered.get(at)).map(String::as_str),
            (None, None) => registered.first().map(String::as_str),
        };
        let found = registered.iter().find(|own| Some(own.as_str()) == named).cloned();
        found
            .ok_or_else(|| RequestError::invalid("the consumer URL is not exactly one that this client has registered"))
    }

    /// SAML cannot ask for scopes, so it is all of the client's that give claims.
    fn scopes(&self, realm: &LiveRealm) -> Vec<String> {
        let named: Vec<&str> = match (&self.settings().default_scopes, &self.settings().scope) {
            (Some(defaults), _) => defaults.iter().map(String::as_str).collect(),
            (None, Some(all)) => all.split_ascii_whitespace().collect(),
            (None, None) => USUAL_SCOPES.to_vec(),
        };
        let applies = |scope: &&str| {
            *scope != "offline_access"
                && realm.state.api_with_scope(scope).is_none()
                && realm::has_scope(&realm.state, realm.dialect, scope)
        };
        named.into_iter().filter(applies).map(str::to_owned).collect()
    }

    fn pending(
        &self,
        realm: &LiveRealm,
        recipient: &Recipient,
        asked: Asked,
    ) -> Result<(Pending, Requirements), Refusal> {
        if asked.binding.is_some_and(|binding| binding != Binding::Post.uri()) {
            return Err(Code::UnsupportedBinding.because("a response is sent by HTTP-POST only"));
        }
        let context = asked.context.unwrap_or_else(|| Requested::by_default(&self.settings().default_acr_values));
        let needs = Requirements {
            passive: asked.passive,
            reauthenticate: asked.force || realm.follows(Convention::NoSingleSignOn),
            max_age: self.settings().default_max_age,
            acr: context.level(realm)?,
            ..Requirements::default()
        };
        let format = self.name_id_format(asked.format.as_deref())?;
        Ok((Pending { recipient: recipient.clone(), format, context, subject: asked.subject }, needs))
    }
}

async fn advance(cx: &RequestContext<'_>, browser: &mut Browser, request: LoginRequest) -> Result<Step, RequestError> {
    let progress = Box::pin(login::advance(cx, browser, request, Input::Start)).await?;
    Box::pin(response::resume(cx, browser, progress)).await
}

async fn begin(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    params: &Params,
    application: &Application,
    recipient: Recipient,
    asked: Asked,
) -> Result<Step, RequestError> {
    let (pending, needs) = match application.pending(cx.realm, &recipient, asked) {
        Ok(checked) => checked,
        Err(refusal) => {
            // Anyone can ask for this, and each answer is signed.
            cx.rate_limit("saml_request")?;
            return recipient.refuse(cx, application, &refusal).await;
        }
    };
    let audience = Audience::Client { uid: application.client.uid, return_to: ReturnTo::Uri(recipient.consumer) };
    let request = LoginRequest {
        scopes: application.scopes(cx.realm),
        needs: Requirements { provider: params.bounded("idp", MAX_HINT_BYTES)?, ..needs },
        hints: Hints { username: params.bounded("login_hint", MAX_HINT_BYTES)?, ui_locales: None },
        resume: Continuation::of(&pending)?,
        ..LoginRequest::new(audience, cx.now)
    };
    // A form from another site may come without our cookies, which a GET does bring.
    if cx.method == "POST" {
        let (own, sealed) = (cx.realm.url_of(Endpoint::SamlSignOn), cx.realm.seal(POSTED, &request)?);
        return Ok(Step::Redirect(with_parameters(&own, '?', [(POSTED, sealed.as_str())])));
    }
    advance(cx, browser, request).await
}

/// An error is for a page of ours: nothing shows that the request is the application's, or where to answer it.
pub async fn sign_on(cx: &RequestContext<'_>, browser: &mut Browser, params: &Params) -> Result<Step, RequestError> {
    if let Some(sealed) = params.get(POSTED) {
        let request = cx.realm.unseal::<LoginRequest>(POSTED, sealed).filter(|request| cx.now < request.expires_at);
        return advance(cx, browser, request.ok_or_else(|| RequestError::invalid("the request has expired"))?).await;
    }
    let text = incoming::text_of(params)?;
    let document = Document::message(&text)?;
    let Incoming { application, id, relay_state, is_signed } =
        Incoming::read(cx, params, &document, AUTHN_REQUEST).await?;
    if application.metadata.signs_requests && !is_signed {
        return Err(RequestError::invalid("this client must sign its requests"));
    }
    let consumer = application.consumer(Some(document.root()))?;
    let recipient = Recipient { consumer, request_id: Some(id), relay_state };
    begin(cx, browser, params, &application, recipient, Asked::read(document.root())?).await
}

/// The response answers no request, and goes to the application's default consumer.
pub async fn start(cx: &RequestContext<'_>, browser: &mut Browser, params: &Params) -> Result<Step, RequestError> {
    params.check_all_once()?;
    let application = Application::named(cx, params.require("client_id")?).await?;
    let recipient = Recipient {
        consumer: application.consumer(None)?,
        request_id: None,
        relay_state: incoming::relay_state(params)?,
    };
    begin(cx, browser, params, &application, recipient, Asked::default()).await
}
