//! Ends a flow: with a grant and the response that carries it, or with a refusal.

use annalist_events::{
    Envelope, Error as LogError, GrantId,
    clock::seconds,
    grant::{ClientProof, CodeBinding, GrantDetails, GrantEvent, Issued},
    store::{Append, OneTime},
};
use annalist_projections::{
    Entity,
    client::{AuthMethod, GrantType},
    grant::Grant,
};
use serde_json::json;

use super::{Callback, Destination, DeviceCode, Flow};
use crate::{
    actors::{self, session::UseSession},
    domain::{
        access::{self, SignIn, Verdict},
        dialects::{Convention, Endpoint},
        session,
        token::{Kind, Token},
    },
    login::{Account, Step},
    protocols::oauth::{
        Error, claims,
        device::Waiting,
        grants,
        tokens::{Access, Companions, Person, Purpose, Wrapping, id_token},
    },
};

/// Why a grant was not started.
enum CompletionError {
    /// The request was completed before: a double click, or Back.
    Repeated,
    SessionEnded,
}

impl Flow<'_> {
    fn once(&self) -> OneTime {
        OneTime { id: self.cx.shared_id("flow", self.request.flow), expires_at: self.request.expires_at }
    }

    /// A request that is answered in the call that made it has never been anywhere that it could come back from.
    fn has_travelled(&self) -> bool {
        self.request.lodged_as.is_some() || self.cx.endpoint != Endpoint::Authorization
    }

    /// Whether it has had its answer, and can have no other.
    pub(crate) async fn is_spent(&self) -> Result<bool, Error> {
        Ok(!self.request.is_renewable(self.cx.now) && self.cx.runtime.log.is_consumed(&self.once().id).await?)
    }

    pub(crate) async fn refuse_as_spent(&mut self) -> Result<Step, Error> {
        self.refuse(Error::invalid_request_uri("the request has been completed already")).await
    }

    async fn forget_lodged(&self) -> Result<(), Error> {
        if let Some(id) = &self.request.lodged_as {
            self.cx.runtime.log.remove_transient(id).await?;
        }
        Ok(())
    }

    /// Starts the grant, consumes the request and notes the session's use, all in one commit.
    async fn commit(
        &self,
        account: &Account,
        id: GrantId,
        event: GrantEvent,
    ) -> Result<Result<(), CompletionError>, Error> {
        let (cx, client) = (self.cx, &self.client.settings);
        let envelope = Envelope { causation_id: Some(account.session.last_event), ..self.envelope(Some(account)) };
        let writes = vec![actors::write::<Grant>(Grant::stream(&id), None, envelope.clone(), vec![event], cx.now)?];
        let append = Append { writes, consumes: self.has_travelled().then(|| self.once()).into_iter().collect() };
        let committed = if session::use_matters(&account.session, &client.client_id, client.session_idle_ttl, cx.now) {
            cx.runtime.actors.send_with(&account.session.id, envelope, append, UseSession).await
        } else {
            cx.runtime.journal.append(append).await.map(|_| Ok(()))
        };
        match committed {
            Ok(Ok(())) => self.forget_lodged().await.map(Ok),
            Ok(Err(_)) => Ok(Err(CompletionError::SessionEnded)),
            Err(LogError::Consumed | LogError::WrongRevision(_)) => Ok(Err(CompletionError::Repeated)),
            Err(error) => Err(error.into()),
        }
    }

    /// The person has signed in and allowed the request.
    pub(crate) async fn complete(&mut self, account: &Account) -> Result<Step, Error> {
        if self.client.uid == super::console_client::UID {
            return self.hand_to_console(account);
        }
        // A consent page can have been open while something was withdrawn.
        let asked = self.request.reach();
        let reach = match self.decide(&account.user, SignIn::Session(&account.session), &asked) {
            Verdict::Allow(reach) => reach.into_owned(),
            Verdict::RequireSecondFactor => return Box::pin(self.step_up(account)).await,
            Verdict::Deny(reason) => return self.turn_away(account, reason, access::explain(reason)).await,
        };
        if let Err(error) =
            claims::check(self.cx, &self.client.settings, &account.user, &self.request.scopes_to_allow(self.cx))
        {
            return self.refuse(error).await;
        }
        let device = self
            .cx
            .realm
            .follows(Convention::OpenIntrospection)
            .then(|| self.browser.device_id(self.cx.realm, &self.client.settings));
        let provider =
            account.session.provider.as_deref().filter(|_| self.cx.realm.follows(Convention::VersionedTokens));
        let person = Person {
            user: account.user.clone(),
            session: Some(account.session.id),
            authentication: account.session.authentication(),
        };
        let claims = self.request.claims.clone().map(Box::new);
        let max_token_seconds =
            self.request.max_age.filter(|age| *age > 0 && self.cx.realm.follows(Convention::MaxAgeLimitsTokens));
        let terms = GrantDetails {
            claims,
            max_token_seconds,
            age_comparator: self.request.eid.age_comparator,
            provider: provider.map(str::to_owned),
            device,
            ..grants::terms(self.cx.realm, &self.client, reach, Some(&person))
        };
        let outcome = match &self.request.destination {
            Destination::Client(callback) => self.respond(callback, account, (terms, &person)).await?,
            Destination::Device(device) => self.approve(device, account, terms).await?,
        };
        match outcome {
            Ok(step) => Ok(step),
            Err(CompletionError::SessionEnded) if self.request.prompt.none => {
                self.refuse(Error::login_required("the session has just ended")).await
            }
            Err(CompletionError::SessionEnded) => self.ask_login(None, Some("signin.expired")),
            // It goes on as the client's link would if it were opened again. A sign-in made for it still counts.
            Err(CompletionError::Repeated) if self.request.renew(self.cx.now) => Box::pin(self.complete(account)).await,
            Err(CompletionError::Repeated) => self.refuse_as_spent().await,
        }
    }

    async fn respond(
        &self,
        callback: &Callback,
        account: &Account,
        (terms, person): (GrantDetails, &Person),
    ) -> Result<Result<Step, CompletionError>, Error> {
        let (cx, client, request, id) = (self.cx, &self.client, &self.request, GrantId::new(self.cx.now));
        let wanted = request.response_type;
        let code = wanted.has("code").then(|| Token::mint(id));
        let access = wanted.has("token").then(|| Access::new(cx, &client.settings, id, None, None).within(&terms));
        if let Some(access) = &access {
            access.run_script(cx, &client.settings, (&terms, Some(person)))?;
        }
        let for_id_token = if wanted.has("id_token") {
            Some(Wrapping::prepare(cx.runtime, cx.realm, client, Purpose::IdToken).await?)
        } else {
            None
        };
        let for_response = callback.wrapping(cx, client).await?;

        let access_token = access.as_ref().map(|access| access.issued.clone());
        let event = match &code {
            Some(code) => {
                let (code_challenge, dpop_jkt) = (request.code_challenge.clone(), request.dpop_jkt.clone());
                GrantEvent::CodeIssued {
                    terms: terms.clone().into(),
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
                terms: terms.clone().into(),
                client_proof: ClientProof { method: AuthMethod::None.as_str().to_owned(), secret_id: None },
                access_token,
                refresh_token: None,
            },
        };
        if let Err(hitch) = self.commit(account, id, event).await? {
            return Ok(Err(hitch));
        }

        let code = code.as_ref().map(Token::expose);
        let token = access.as_ref().map(|access| access.expose(cx, client, (&terms, Some(person)))).transpose()?;
        let companions = Companions {
            grant: id,
            scopes: &terms.reach.scopes,
            nonce: request.nonce.as_deref(),
            echo: request.echo.as_deref(),
            access_token: token.as_deref(),
            code: code.as_deref(),
        };
        let id_token =
            for_id_token.map(|wrapping| id_token(cx, (client, &wrapping), (&terms, person), companions)).transpose()?;
        let fields = [
            ("code", code),
            ("access_token", token),
            ("token_type", access.as_ref().map(|_| "Bearer".to_owned())),
            ("expires_in", access.as_ref().map(|access| access.lifetime_seconds().to_string())),
            ("scope", access.as_ref().map(|_| terms.reach.scopes.join(" "))),
            ("id_token", id_token),
            ("redirect_uri", request.echo.as_ref().map(|_| callback.redirect_uri().to_owned())),
            ("session_state", callback.session_state(cx, self.browser, &client.settings)),
        ];
        let fields = fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        callback.send(cx, (&client.settings, for_response.as_ref()), fields).map(Ok)
    }

    async fn approve(
        &self,
        device: &DeviceCode,
        account: &Account,
        terms: GrantDetails,
    ) -> Result<Result<Step, CompletionError>, Error> {
        let code = Issued { hash: device.hash, expires_at: self.request.expires_at };
        let committed =
            self.commit(account, device.grant, GrantEvent::DeviceApproved { terms: terms.into(), code }).await?;
        Ok(committed.map(|()| Step::Show(self.page("device_done", json!({ "approved": true })))))
    }

    pub(crate) async fn refuse(&mut self, error: Error) -> Result<Step, Error> {
        let cx = self.cx;
        // A request that cannot be renewed gets one answer, so a refusal uses it up too.
        let OneTime { id, expires_at } = self.once();
        let gets_one = self.has_travelled() && !self.request.is_renewable(cx.now);
        let is_first_answer = gets_one && cx.consume(id, expires_at).await?;
        self.forget_lodged().await?;
        match &self.request.destination {
            Destination::Client(callback) => callback.refuse(cx, self.browser, &self.client, &error).await,
            Destination::Device(device) => {
                if is_first_answer {
                    Waiting { client: self.client.uid, expires_at, denied: true }.keep(cx, &device.hash).await?;
                }
                let approved = cx.runtime.states.get::<Grant>(&device.grant).await?.is_some();
                Ok(Step::Show(self.page("device_done", json!({ "approved": approved }))))
            }
        }
    }
}
