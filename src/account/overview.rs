//! What the account page shows.

use annalist_events::{Outcome, Time};
use annalist_projections::{
    realm::Realm,
    search::{Filter, Login},
    session::Session,
};
use serde_json::{Value, json};

use super::{Task, Visit};
use crate::{
    domain::{dialects::Endpoint, password, session, source},
    login::{Account, Page},
    runtime::RequestError,
};

const SHOWN_LOGINS: u64 = 20;
/// Sessions are found through this many of the latest successful logins.
const SEARCHED_SESSIONS: u64 = 1000;

/// What `?done=` may say. Each has its words in the catalogues.
#[rustfmt::skip]
const DONE: [&str; 12] = [
    "codes_shown", "profile", "email", "email_kept", "link_sent", "confirmed", "password", "factor_added",
    "factor_removed", "session", "consent", "link",
];
/// The methods that have their words in the catalogues.
#[rustfmt::skip]
const METHODS: [&str; 10] = [
    "sso", "password", "totp", "recovery_code", "passkey", "smart_id", "mobile_id", "id_card", "sign_up", "reset_link",
];

fn device(login: &Login) -> String {
    [login.browser.as_deref(), login.os.as_deref()].into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn moment(time: Time) -> String {
    time.format("%Y-%m-%d %H:%M UTC").to_string()
}

fn provider_name<'a>(realm: &'a Realm, name: &'a str) -> &'a str {
    realm.providers.get(name).and_then(|provider| provider.display_name.as_deref()).unwrap_or(name)
}

fn describe(realm: &Realm, login: &Login) -> Value {
    json!({
        "time": login.time.parse().ok().map(moment),
        "succeeded": login.reason.is_none(),
        "method": login.method,
        "provider": login.method.strip_prefix("upstream:").map(|name| provider_name(realm, name)),
        "is_method_known": METHODS.contains(&login.method.as_str()),
        "device": device(login),
        "ip": login.ip,
        "country": login.country,
    })
}

impl Visit<'_> {
    async fn logins(&self, outcome: Option<Outcome>, limit: u64) -> Result<Vec<Login>, RequestError> {
        let filter = Filter { user: Some(self.account.user.id), outcome, ..Filter::default() };
        Ok(self.cx.runtime.search.logins(&filter, None, limit).await?)
    }

    async fn live_sessions(&self) -> Result<Vec<Value>, RequestError> {
        let runtime = self.cx.runtime;
        let user = &self.account.user;
        let mut live = Vec::new();
        let open = runtime.search.open_sessions(user.id, self.cx.now, None, SEARCHED_SESSIONS).await?;
        for state in runtime.states.get_all::<Session>(&Vec::from_iter(open.iter().map(|it| it.id))).await? {
            let is_live = |it: &Session| session::obstacle(&self.cx.realm.state, it, user, None, self.cx.now).is_none();
            let Some(state) = state.filter(|state| is_live(state)) else { continue };
            let filter = Filter { session: Some(state.id), ..Filter::default() };
            let mut values = runtime
                .search
                .logins(&filter, None, 1)
                .await?
                .first()
                .map_or_else(|| json!({}), |login| describe(&self.cx.realm.state, login));
            (values["id"], values["time"]) = (state.id.to_string().into(), moment(state.last_used_at).into());
            values["is_current"] = (state.id == self.account.session.id).into();
            live.push(values);
        }
        Ok(live)
    }

    /// `notice` is a key of the message catalogues.
    pub(super) async fn overview(&mut self, notice: Option<&str>, done: Option<&str>) -> Result<Page, RequestError> {
        let (realm, Account { user, .. }) = (self.cx.realm, self.account.clone());
        let is_behind = self.cx.runtime.projector.wait().await.is_err();
        let passkeys = user.factors.passkeys.iter();
        let passkeys: Vec<Value> =
            passkeys.map(|(id, key)| json!({ "id": id, "label": key.label, "added": moment(key.added_at) })).collect();
        let link = |name: &String| json!({ "id": name, "name": provider_name(&realm.state, name) });
        let forms = json!({
            "profile": self.seal(Task::Profile)?,
            "password": self.seal(Task::Password)?,
            "factors": self.seal(Task::Factors)?,
            "sessions": self.seal(Task::Sessions)?,
            "consents": self.seal(Task::Consents)?,
            "links": self.seal(Task::Links)?,
            "address": self.seal(Task::Address)?,
        });
        let values = json!({
            "notice": notice,
            "done": done.filter(|done| DONE.contains(done) && (*done != "email" || self.cx.runtime.sends_mail())),
            "forms": forms,
            "username": user.shown_name(),
            "sign_out": realm.serves(Endpoint::EndSession).then(|| realm.path_of(Endpoint::EndSession)),
            "is_recent": self.is_recent(),
            "fields": self.profile_fields(),
            "is_unverified": user.profile.claim("email").is_some() && !user.profile.has_verified_address(),
            "awaited_at": self.awaited_link().and_then(|purpose| purpose.address(&user)),
            "is_changing_email": user.pending_email.is_some(),
            "allows_password": source::allows_local_sign_in(&realm.state, &user),
            "has_password": user.password_hash.is_some(),
            "min_length": password::min_length(&realm.state.settings.passwords),
            "has_app": user.factors.totp_seed.is_some(),
            "passkeys": passkeys,
            "passkeys_work": self.checker().passkeys_work(),
            "recovery_codes": user.factors.recovery_codes.len(),
            "links": user.links.keys().map(link).collect::<Vec<_>>(),
            "consents": self.applications().await?,
            "sessions": self.live_sessions().await?,
            "logins": self.logins(None, SHOWN_LOGINS).await?.iter().map(|login| describe(&realm.state, login)).collect::<Vec<_>>(),
            "is_behind": is_behind,
        });
        Ok(self.page("account", values))
    }
}
