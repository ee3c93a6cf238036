//! A realm as it is served: its state, with its addresses, keys and ciphers worked out once.

use std::sync::Arc;

use annalist_events::{
    Error, RealmName,
    sealing::Cipher,
    store::{Log, RootKey},
};
use annalist_projections::{
    State,
    client::{ClientSettings, SubjectType},
    mapper::Mapper,
    realm::{Realm, RealmSettings, Registration, ScopeSettings},
};

use url::{Position, Url};

use super::{InFlight, in_flight};
use crate::{
    domain::{
        ValidationError,
        dialects::{Convention, Dialect, Endpoint, Lifetimes},
        realm::{conventions_of, dialect_of},
    },
    keys::{KeyRing, device::SigningDevice},
};

pub struct LiveRealm {
    pub name: RealmName,
    pub state: Arc<State<Realm>>,
    pub dialect: &'static Dialect,
    /// Without a final slash, like `path`.
    pub url: String,
    /// Set if the realm has a host of its own.
    pub host: Option<String>,
    pub path: String,
    pub issuer: String,
    pub keys: KeyRing,
    /// The realm's introspection script.
    pub script: Option<Mapper>,
    hidden_scopes: Vec<ScopeSettings>,
    paths: Vec<(Endpoint, String)>,
    conventions: Vec<Convention>,
    pub(crate) pairwise_key: [u8; 32],
    cipher: Cipher,
}

/// A realm's URL, its own host if it has one, and its path.
pub(super) fn address(settings: &RealmSettings, public_url: &Url) -> (String, Option<String>, String) {
    let own = settings.url.as_deref().and_then(|url| Url::parse(url).ok());
    let by_default = || format!("{}/realms/{}", public_url.path().trim_end_matches('/'), settings.name);
    let path = own.as_ref().map_or_else(by_default, |url| url.path().trim_end_matches('/').to_owned());
    let base = own.as_ref().unwrap_or(public_url);
    let authority = |url: &Url| url[Position::BeforeHost..Position::AfterPort].to_owned();
    let host = Some(authority(base)).filter(|host| *host != authority(public_url));
    (format!("{}{path}", &base[..Position::AfterPort]), host, path)
}

impl LiveRealm {
    pub(super) fn new(
        log: &Log,
        realm: Arc<State<Realm>>,
        public_url: &Url,
        device: Option<&SigningDevice>,
    ) -> Result<Self, Error> {
        let name = realm.settings.name.clone();
        let unreadable = |invalid: ValidationError| Error::Format(invalid.to_string());
        let dialect = dialect_of(&realm.settings).map_err(unreadable)?;
        let (conventions, issuer_path) =
            (conventions_of(&realm.settings, dialect), realm.settings.issuer_path.as_deref());
        let (url, host, path) = address(&realm.settings, public_url);
        Ok(Self {
            issuer: format!("{url}{}", issuer_path.unwrap_or(dialect.issuer_path)),
            paths: dialect.paths_under(issuer_path),
            script: realm.settings.introspection_script.clone().map(|value| Mapper { value, ..Mapper::default() }),
            hidden_scopes: (dialect.hidden_scopes)(),
            keys: KeyRing::new(&realm, conventions.contains(&Convention::OnlyRs256), device)?,
            conventions,
            pairwise_key: log.keyed_hash(RootKey::Pairwise, &[name.as_str()]).0,
            cipher: log.cipher_for(&["realm", name.as_str()])?,
            name,
            state: realm,
            dialect,
            url,
            host,
            path,
        })
    }

    pub fn issuer_path(&self) -> &str {
        &self.issuer[self.url.len()..]
    }

    /// Below the realm's URL. The first is the one that is advertised.
    pub fn paths(&self, endpoint: Endpoint) -> impl Iterator<Item = &str> {
        self.paths.iter().filter(move |(known, _)| *known == endpoint).map(|(_, path)| path.as_str())
    }

    pub fn endpoint(&self, path: &str) -> Option<Endpoint> {
        let is_there = |endpoint: &Endpoint| *endpoint != Endpoint::ClientInfo || self.serves(*endpoint);
        self.paths.iter().find(|(_, known)| known == path).map(|(endpoint, _)| *endpoint).filter(is_there)
    }

    pub fn url_of(&self, endpoint: Endpoint) -> String {
        format!("{}{}", self.url, self.paths(endpoint).next().unwrap_or_default())
    }

    /// For our own forms, which go back to the host that the browser is at.
    pub fn path_of(&self, endpoint: Endpoint) -> String {
        format!("{}{}", self.path, self.paths(endpoint).next().unwrap_or_default())
    }

    /// Whether the realm has the endpoint on.
    pub fn serves(&self, endpoint: Endpoint) -> bool {
        match endpoint {
            Endpoint::Registration => self.state.settings.client_registration != Registration::Closed,
            Endpoint::CheckSession => self.state.settings.session_management != Some(false),
            Endpoint::ClientInfo => self.follows(Convention::ClientInfo),
            _ => true,
        }
    }

    pub fn follows(&self, convention: Convention) -> bool {
        self.conventions.contains(&convention)
    }

    pub fn is_pairwise(&self, client: &ClientSettings) -> bool {
        client.subject_type == SubjectType::Pairwise || self.follows(Convention::PairwiseSubjects)
    }

    /// Whether it is one of the dialect's built-in scopes.
    pub fn is_identity_scope(&self, scope: &str) -> bool {
        self.dialect.identity_scopes.iter().any(|(name, _)| *name == scope)
    }

    pub fn claims_of_scope<'a>(&'a self, scope: &'a str) -> impl Iterator<Item = &'a str> {
        let built_in = self
            .dialect
            .identity_scopes
            .iter()
            .filter(move |(name, _)| *name == scope && !self.state.scopes.contains_key(scope));
        let custom = self.state.scopes.get(scope).into_iter().flat_map(|scope| &scope.claims);
        built_in.flat_map(|(_, claims)| claims.iter().copied()).chain(custom.map(String::as_str))
    }

    /// One that the realm defines, or a hidden one of the dialect.
    pub fn scope(&self, name: &str) -> Option<&ScopeSettings> {
        self.state.scopes.get(name).or_else(|| self.hidden_scopes.iter().find(|scope| scope.name == name))
    }

    /// Those that shape a token with these scopes.
    pub fn scopes_at_work<'a>(&'a self, client: &ClientSettings, granted: &[String]) -> Vec<&'a ScopeSettings> {
        let implied =
            self.hidden_scopes.iter().filter(|it| client.default_scopes.is_none() && !granted.contains(&it.name));
        let implied = implied.filter_map(|it| self.scope(&it.name)).filter(|it| it.assigned_roles.is_none());
        granted.iter().filter_map(|name| self.scope(name)).chain(implied).collect()
    }

    /// Those that a token's `scope` names.
    pub fn shown_scopes<'a>(&self, granted: &'a [String]) -> Vec<&'a str> {
        granted.iter().map(String::as_str).filter(|name| !self.scope(name).is_some_and(|it| it.hidden)).collect()
    }

    pub fn is_https(&self) -> bool {
        self.url.starts_with("https:")
    }

    pub fn display_name(&self) -> &str {
        self.state.settings.display_name.as_deref().unwrap_or(self.name.as_str())
    }

    /// The client's own, or else the realm's, or else the dialect's. A session is shared, so its two are the realm's.
    pub fn lifetimes(&self, client: &ClientSettings) -> Lifetimes {
        let (realm, dialect) = (&self.state.settings, self.dialect.lifetimes);
        let code = client.code_ttl.or(realm.code_ttl).unwrap_or(dialect.code);
        let access_token = client.access_token_ttl.or(realm.access_token_ttl).unwrap_or(dialect.access_token);
        // Where an ID token is a credential too, it must not outlive the access token unasked.
        let id_token =
            if self.follows(Convention::IdTokenLivesAsAccessToken) { access_token } else { dialect.id_token };
        Lifetimes {
            pushed_request: dialect.pushed_request,
            // FAPI 2.0 §5.3.2.1.
            code: if client.is_fapi() { code.min(60) } else { code },
            access_token,
            id_token: client.id_token_ttl.or(realm.id_token_ttl).unwrap_or(id_token),
            refresh_token: client.refresh_token_ttl.or(realm.refresh_token_ttl).unwrap_or(dialect.refresh_token),
            session_idle: realm.session_idle_ttl.unwrap_or(dialect.session_idle),
            session: realm.session_ttl.unwrap_or(dialect.session),
        }
    }

    /// Seals a value that a browser is to carry. It opens only in this realm, and only for the same purpose.
    pub fn seal(&self, purpose: &str, value: &impl InFlight) -> Result<String, Error> {
        in_flight::seal(&self.cipher, purpose, value)
    }

    pub fn unseal<T: InFlight>(&self, purpose: &str, text: &str) -> Option<T> {
        in_flight::unseal(&self.cipher, purpose, text)
    }
}
