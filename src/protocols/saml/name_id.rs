//! What an application knows a person and their session by.

use annalist_events::{Digest, SessionId, change::Fields};
use annalist_projections::{Entity, session::Session, user::User};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Application,
    status::{Code, Refusal},
};
use crate::{
    directory::subject,
    login::Account,
    runtime::{InFlight, LiveRealm, RequestContext, RequestError},
    xml::{Element, saml::names::NameIdFormat},
};

/// The claim by which a mapper gives the value.
const MAPPED: &str = "name_id";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct NameId {
    pub format: NameIdFormat,
    pub value: String,
}

impl InFlight for NameId {
    const VERSION: u8 = 1;
}

/// An application takes the address for the person, so one that they only claim would let them pass for its owner.
pub(super) fn verified_email(user: &User) -> Option<&str> {
    user.profile.claim("email").filter(|_| user.profile.claims.get("email_verified") == Some(&Value::Bool(true)))
}

impl Application {
    /// Only this application is ever told it.
    fn secret_of(&self, realm: &LiveRealm, purpose: &str, session: SessionId) -> String {
        let parts = [&realm.pairwise_key, purpose.as_bytes(), self.client.uid.0.as_bytes(), session.0.as_bytes()];
        hex::encode(&Digest::of(&parts).0[..16])
    }

    /// Other clients may know the `sid`, so it is followed by a secret. An unsigned logout rests on that.
    pub(super) fn session_index(&self, realm: &LiveRealm, session: SessionId) -> Result<String, RequestError> {
        let sid = subject::sid(realm, self.settings(), session)?;
        Ok(format!("_{sid}.{}", self.secret_of(realm, "saml_session_index", session)))
    }

    pub(super) fn session_of(&self, realm: &LiveRealm, index: &str) -> Option<SessionId> {
        let session = subject::session_of(realm, index.strip_prefix('_')?.split_once('.')?.0)?;
        let own = self.session_index(realm, session).ok()?;
        Digest::of(&[own.as_bytes()]).matches(&Digest::of(&[index.as_bytes()])).then_some(session)
    }

    fn set_format(&self) -> Option<NameIdFormat> {
        self.settings().name_id_format.as_deref().and_then(NameIdFormat::parse)
    }

    /// The administrator's choice, or else the request's, or else the metadata's. `unspecified` chooses nothing.
    pub(super) fn name_id_format(&self, asked: Option<&str>) -> Result<NameIdFormat, Refusal> {
        if let Some(format) = self.set_format() {
            return Ok(format);
        }
        let unknown = || Code::InvalidNameIdPolicy.because("the format must be persistent, transient or emailAddress");
        let asked = asked.map(|uri| NameIdFormat::parse(uri).ok_or_else(unknown)).transpose()?;
        let mut wishes = asked.iter().chain(&self.metadata.name_id_formats).copied();
        Ok(wishes.find(|format| *format != NameIdFormat::Unspecified).unwrap_or(NameIdFormat::Persistent))
    }

    fn unmapped_name(
        &self,
        realm: &LiveRealm,
        format: NameIdFormat,
        user: &User,
        session: SessionId,
    ) -> Result<Option<String>, RequestError> {
        Ok(match format {
            NameIdFormat::Persistent => Some(subject::sub(realm, self.settings(), user)?),
            NameIdFormat::Transient => Some(format!("_{}", self.secret_of(realm, "saml_transient", session))),
            NameIdFormat::Email => verified_email(user).map(str::to_owned),
            NameIdFormat::Unspecified => Some(user.profile.username.clone()),
        })
    }

    /// It takes a mapper's value out of the `claims` that the application gets.
    pub(super) fn name_id(
        &self,
        realm: &LiveRealm,
        format: NameIdFormat,
        Account { user, session }: &Account,
        claims: &mut Fields,
    ) -> Result<Result<NameId, Refusal>, RequestError> {
        // Asking for an address as the name must not get an application one that its scopes do not give.
        let may_know_email = self.set_format().is_some() || claims.contains_key("email");
        let is_mapped = self.settings().mappers.iter().any(|mapper| mapper.claim.as_deref() == Some(MAPPED));
        let mapped = claims.remove(MAPPED);
        let value = match format {
            _ if is_mapped => mapped.as_ref().and_then(Value::as_str).map(str::to_owned),
            NameIdFormat::Email if !may_know_email => None,
            _ => self.unmapped_name(realm, format, user, session.id)?,
        };
        let lacking = "the person has no verified address or mapped name_id that this application may know them by";
        let value = value.filter(|value| !value.is_empty()).ok_or_else(|| Code::InvalidNameIdPolicy.because(lacking));
        Ok(value.map(|value| NameId { format, value }))
    }

    /// The name in its usual format, of the person as they were when the session began.
    async fn usual_name(&self, cx: &RequestContext<'_>, session: &Session) -> Result<Option<NameId>, RequestError> {
        let first = cx.runtime.log.read_stream(&Session::stream(&session.id), 0, 1).await?;
        let began_at = first.first().map_or(session.position, |row| row.position);
        let user = cx.runtime.states.as_of::<User>(&session.user_id, began_at).await?;
        let (Some(user), Ok(format)) = (user, self.name_id_format(None)) else { return Ok(None) };
        Ok(self.unmapped_name(cx.realm, format, &user, session.id)?.map(|value| NameId { format, value }))
    }

    fn kept_id(&self, cx: &RequestContext<'_>, session: &Session) -> String {
        cx.shared_id("saml_name_id", format_args!("{}/{}", session.id, self.client.uid))
    }

    /// The name that the session's last assertion had, whatever has changed since. A logout must repeat it.
    pub(super) async fn issued(
        &self,
        cx: &RequestContext<'_>,
        session: &Session,
    ) -> Result<Option<NameId>, RequestError> {
        match cx.shared(&self.kept_id(cx, session)).await? {
            None => self.usual_name(cx, session).await,
            kept => Ok(kept),
        }
    }

    /// Only a name that the log cannot give again is kept, since the table that nodes share has little room.
    pub(super) async fn keep(
        &self,
        cx: &RequestContext<'_>,
        session: &Session,
        name: &NameId,
    ) -> Result<(), RequestError> {
        if self.issued(cx, session).await?.as_ref() == Some(name) {
            return Ok(());
        }
        cx.share(&self.kept_id(cx, session), name, session.expires_at).await
    }
}

impl NameId {
    pub fn element(&self) -> Element {
        Element::new("saml:NameID").with("Format", self.format.uri()).text(&self.value)
    }
}
