//! Starts the grant of a person who has signed in, and makes the response that carries it.

use annalist_events::{
    GrantId,
    clock::seconds,
    grant::{ClientProof, CodeBinding, GrantDetails, GrantEvent, Issued},
};
use annalist_projections::{
    client::{AuthMethod, GrantType},
    mapper::Place,
};

use super::{Callback, Destination, DeviceCode, resume::Responder};
use crate::{
    authn,
    domain::{
        dialects::Convention,
        token::{Kind, Token},
    },
    login::{Account, Authenticated, CompletionError, Entry, Step},
    protocols::oauth::{
        Error, grants,
        mapping::Mapping,
        tokens::{Access, Companions, Person, Purpose, Wrapping, id_token},
    },
};

impl Responder<'_> {
    async fn commit(
        &self,
        account: &Account,
        id: GrantId,
        event: GrantEvent,
    ) -> Result<Result<(), CompletionError>, Error> {
        let (client, request) = (&self.client.settings, &self.request.login);
        match (Entry { client, account, request, has_travelled: self.has_travelled() })
            .commit(self.cx, id, event)
            .await?
        {
            Ok(()) => self.forget_lodged().await.map(Ok),
            failed => Ok(failed),
        }
    }

    pub(super) async fn complete(&mut self, signed_in: &Authenticated) -> Result<Result<Step, CompletionError>, Error> {
        let Authenticated { account, granted, policy } = signed_in;
        let device = self
            .cx
            .realm
            .follows(Convention::HolderInIntrospection)
            .then(|| self.browser.device_id(self.cx.realm, &self.client.settings));
        let provider =
            account.session.provider.as_deref().filter(|_| self.cx.realm.follows(Convention::IdentifierClaims));
        let person = Person {
            user: account.user.clone(),
            session: Some(account.session.id),
            authentication: account.session.authentication(),
        };
        let claims = self.request.grant.claims.clone().map(Box::new);
        let max_token_seconds = self
            .request
            .login
            .needs
            .max_age
            .filter(|age| *age > 0 && self.cx.realm.follows(Convention::MaxAgeLimitsTokens));
        let is_asked = self.cx.realm.follows(Convention::AcrOnRequest) && self.request.login.needs.acr.is_some();
        let level = is_asked.then(|| authn::level(&account.session.amr).to_owned());
        let details = GrantDetails {
            claims,
            max_token_seconds,
            acr: super::named_levels::to_repeat(self.request.grant.acr.as_deref(), &account.session.amr).or(level),
            age_comparator: self.request.login.needs.eid.age_comparator,
            provider: provider.map(str::to_owned),
            device,
            policy: policy.clone(),
            ..grants::grant_details(self.cx.realm, &self.client, granted.clone(), Some(&person))
        };
        match &self.request.grant.destination {
            Destination::Client(callback) => self.respond(callback, account, details, &person).await,
            Destination::Device(device) => self.approve(device, account, details).await,
        }
    }

    /// The response is signed before the commit, and leaves only after it.
    async fn respond(
        &self,
        callback: &Callback,
        account: &Account,
        details: GrantDetails,
        person: &Person,
    ) -> Result<Result<Step, CompletionError>, Error> {
        let cx = self.cx;
        let client = &self.client;
        let request = &self.request.grant;
        let id = GrantId::new(self.cx.now);
        let wanted = request.response_type;
        let code = wanted.has("code").then(|| Token::mint(id));
        let access = wanted.has("token").then(|| Access::new(cx, &client.settings, id, None, None).within(&details));
        if let Some(access) = &access {
            access.map(cx, client, &details, Some(person))?;
        }
        let mapping = || Mapping::new(cx, client, &details, Some(person), &details.granted_scopes.scopes);
        let mapped =
            wanted.has("id_token").then(|| mapping().identity_claims(Place::IdToken)).transpose()?.unwrap_or_default();
        let for_id_token =
            if wanted.has("id_token") { Some(Wrapping::prepare(cx, client, Purpose::IdToken).await?) } else { None };
        let for_response = callback.wrapping(cx, client).await?;

        let access_token = access.as_ref().map(|access| access.issued.clone());
        let event = match &code {
            Some(code) => {
                let (code_challenge, dpop_jkt) = (request.code_challenge.clone(), request.dpop_jkt.clone());
                GrantEvent::CodeIssued {
                    terms: details.clone().into(),
                    code: code.issued(Kind::Code, cx.now + seconds(cx.realm.lifetimes(&client.settings).code)),
                    binding: CodeBinding { redirect_uri: callback.redirect_uri().to_owned(), code_challenge, dpop_jkt }
                        .into(),
                    access_token,
                    nonce: request.nonce.clone(),
                    echo: request.echo.clone(),
                }
            }
            None => GrantEvent::TokensIssued {
                grant_type: GrantType::Implicit.as_str().to_owned(),
                terms: details.clone().into(),
                client_proof: ClientProof { method: AuthMethod::None.as_str().to_owned(), secret_id: None },
                access_token,
                refresh_token: None,
            },
        };

        let code = code.as_ref().map(Token::expose);
        let token = match &access {
            Some(access) => Some(access.expose(cx, client, &details, Some(person)).await?),
            None => None,
        };
        let companions = Companions {
            grant: id,
            scopes: &details.granted_scopes.scopes,
            mapped: &mapped,
            nonce: request.nonce.as_deref(),
            echo: request.echo.as_deref(),
            access_token: token.as_deref(),
            code: code.as_deref(),
        };
        let id_token = match &for_id_token {
            Some(wrapping) => Some(id_token(cx, client, wrapping, &details, person, companions).await?),
            None => None,
        };
        let fields = [
            ("code", code),
            ("access_token", token),
            ("token_type", access.as_ref().map(|_| "Bearer".to_owned())),
            ("expires_in", access.as_ref().map(|access| access.lifetime_seconds().to_string())),
            ("scope", access.as_ref().map(|_| cx.realm.shown_scopes(&details.granted_scopes.scopes).join(" "))),
            ("id_token", id_token),
            ("redirect_uri", request.echo.as_ref().map(|_| callback.redirect_uri().to_owned())),
            ("session_state", callback.session_state(cx, self.browser, &client.settings)),
        ];
        let fields = fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        let response = callback.send(cx, &client.settings, for_response.as_ref(), fields).await?;
        Ok(self.commit(account, id, event).await?.map(|()| response))
    }

    async fn approve(
        &self,
        device: &DeviceCode,
        account: &Account,
        details: GrantDetails,
    ) -> Result<Result<Step, CompletionError>, Error> {
        let code = Issued { hash: device.hash, expires_at: self.request.login.expires_at };
        let committed =
            self.commit(account, device.grant, GrantEvent::DeviceApproved { terms: details.into(), code }).await?;
        Ok(committed.map(|()| self.device_done(true)))
    }
}
