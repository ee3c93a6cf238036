//! The rules of upstream providers, and of the links to accounts there.

use annalist_events::{Time, user::UserEvent};
use annalist_projections::{
    login_name::canonical,
    provider::{ProviderAuthMethod, ProviderSettings},
    realm::Realm,
    user::{Profile, User},
};
use url::Url;

use super::{
    Decision, Refusal, ValidationError,
    address::is_loopback,
    source,
    user::{self, Wanted},
};
use crate::xml::saml::metadata::IdentityProvider;

const MAX_URL_CHARS: usize = 2000;
const MAX_TRUSTED_AUDIENCES: usize = 20;
const MAX_LISTED: usize = 1000;
const MAX_MAPPED_CLAIMS: usize = 100;

/// An address of a provider, whether its settings or its discovery document give it.
pub fn endpoint(field: &str, text: &str) -> Result<Url, ValidationError> {
    ValidationError::unless_plain(field, text, MAX_URL_CHARS)?;
    let url =
        Url::parse(text).map_err(|_| ValidationError::new(field, "must be a URL, such as https://id.example.com"))?;
    let is_protected = url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url));
    ValidationError::unless(is_protected, field, "must use https; plain http is for loopback only")?;
    let is_bare = url.username().is_empty() && url.password().is_none() && url.fragment().is_none();
    ValidationError::unless(is_bare, field, "must hold no user name, password or fragment")?;
    Ok(url)
}

/// `None` if a provider's `saml_metadata` is the XML itself.
pub fn metadata_url(saml_metadata: &str) -> Result<Option<Url>, ValidationError> {
    if saml_metadata.contains('<') {
        return Ok(None);
    }
    ValidationError::unless(saml_metadata.contains("://"), "saml_metadata", "must be a URL, or the XML itself")?;
    endpoint("saml_metadata", saml_metadata.trim()).map(Some)
}

pub fn identity_provider(xml: &str) -> Result<IdentityProvider, ValidationError> {
    let provider = IdentityProvider::read(xml).map_err(|error| ValidationError::new("saml_metadata", error))?;
    let unfit = |fault: ValidationError| {
        ValidationError::new("saml_metadata", format_args!("its SingleSignOnService {}", fault.message))
    };
    endpoint("saml_metadata", &provider.sign_on).map_err(unfit)?;
    Ok(provider)
}

fn check_saml(provider: &ProviderSettings, metadata: &str) -> Result<(), ValidationError> {
    let for_oauth = [
        ("preset", provider.preset.is_some()),
        ("issuer", provider.issuer.is_some()),
        ("authorization_endpoint", provider.authorization_endpoint.is_some()),
        ("token_endpoint", provider.token_endpoint.is_some()),
        ("userinfo_endpoint", provider.userinfo_endpoint.is_some()),
        ("scope", provider.scope.is_some()),
        ("own_redirect_uri", provider.own_redirect_uri),
    ];
    for (field, is_set) in for_oauth {
        ValidationError::unless(!is_set, field, "is not for a provider with saml_metadata")?;
    }
    metadata_url(metadata)?.map_or_else(|| identity_provider(metadata).map(drop), |_| Ok(()))
}

fn check_addresses(provider: &ProviderSettings) -> Result<(), ValidationError> {
    let named = [
        ("authorization_endpoint", &provider.authorization_endpoint),
        ("token_endpoint", &provider.token_endpoint),
        ("userinfo_endpoint", &provider.userinfo_endpoint),
    ];
    let Some(issuer) = &provider.issuer else {
        let has_any = named.iter().any(|(_, text)| text.is_some());
        ValidationError::unless(
            has_any,
            "issuer",
            "is missing; give it, a preset, saml_metadata, or the endpoints of an OAuth 2 provider",
        )?;
        return named.into_iter().try_for_each(|(field, text)| {
            let missing =
                || ValidationError::new(field, "is missing; a provider with no issuer needs all three endpoints");
            endpoint(field, text.as_deref().ok_or_else(missing)?).map(drop)
        });
    };
    // OpenID Connect Discovery §3.
    ValidationError::unless(endpoint("issuer", issuer)?.query().is_none(), "issuer", "must have no query")?;
    ValidationError::unless(!issuer.contains("/.well-known/"), "issuer", "must end before /.well-known/")?;
    for (field, text) in named {
        ValidationError::unless(text.is_none(), field, "is discovered from the issuer; take out one of the two")?;
    }
    let asks_for_id_token = provider.scope.as_deref().is_none_or(|scope| scope.split(' ').any(|word| word == "openid"));
    ValidationError::unless(asks_for_id_token, "scope", "must include openid")?;
    ValidationError::unless(
        !provider.claim_map.contains_key("sub"),
        "claim_map",
        "cannot replace an OpenID provider's sub",
    )
}

pub(super) fn check_name(name: &str) -> Result<(), ValidationError> {
    ValidationError::unless_plain("name", name, 63)?;
    let is_word = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    ValidationError::unless(is_word, "name", "may hold only letters a to z, digits, `-`, `_` and `.`")
}

fn check_workforce(provider: &ProviderSettings) -> Result<(), ValidationError> {
    for (field, count) in [("group_map", provider.group_map.len()), ("domains", provider.domains.len())] {
        ValidationError::unless(count <= MAX_LISTED, field, format_args!("may have {MAX_LISTED} entries"))?;
    }
    provider.group_map.values().try_for_each(|name| super::group::check_name("group_map", name))?;
    provider.groups_claim.iter().try_for_each(|claim| ValidationError::unless_plain("groups_claim", claim, 200))?;
    provider.link_by.iter().try_for_each(|by| ValidationError::unless_plain("link_by", &by.claim, 200))?;
    let is_domain = |domain: &String| lettre::Address::new("postmaster", domain).is_ok();
    ValidationError::unless(provider.domains.iter().all(is_domain), "domains", "must each be like example.com")
}

/// The provider that serves the domain of this e-mail address.
pub fn of_address<'a>(realm: &'a Realm, typed: &str) -> Option<&'a str> {
    let domain_of = |address: &str| Some(canonical(address).rsplit_once('@')?.1.to_owned());
    let wanted = domain_of(typed)?;
    let serves =
        |it: &&ProviderSettings| it.domains.iter().any(|own| domain_of(&format!("@{own}")).as_ref() == Some(&wanted));
    realm.providers.values().find(serves).map(|provider| provider.name.as_str())
}

/// A preset's addresses are checked once it has been filled in.
pub fn check(provider: &ProviderSettings) -> Result<(), ValidationError> {
    check_name(&provider.name)?;
    check_workforce(provider)?;
    if provider.saml_metadata.is_none() || !provider.client_id.is_empty() {
        ValidationError::unless_plain("client_id", &provider.client_id, 255)?;
    }
    provider.display_name.iter().try_for_each(|text| ValidationError::unless_plain("display_name", text, 200))?;
    provider.scope.iter().try_for_each(|text| ValidationError::unless_plain("scope", text, 1000))?;
    let fits = provider.claim_map.len() <= MAX_MAPPED_CLAIMS;
    ValidationError::unless(fits, "claim_map", format_args!("may map {MAX_MAPPED_CLAIMS} claims"))?;
    for (claim, field) in &provider.claim_map {
        ValidationError::unless_plain("claim_map", claim, 200)?;
        if claim == "sub" || !field.is_empty() {
            ValidationError::unless_plain("claim_map", field, 200)?;
        }
    }
    let fits = provider.trusted_audiences.len() <= MAX_TRUSTED_AUDIENCES;
    ValidationError::unless(fits, "trusted_audiences", format_args!("may list {MAX_TRUSTED_AUDIENCES} audiences"))?;
    for audience in &provider.trusted_audiences {
        ValidationError::unless_plain("trusted_audiences", audience, 255)?;
    }
    // RFC 9700 §2.1.1.
    let is_public = provider.token_endpoint_auth_method == Some(ProviderAuthMethod::None);
    ValidationError::unless(
        !is_public || provider.pkce != Some(false),
        "pkce",
        "must stay on where no secret is used",
    )?;
    if let Some(metadata) = &provider.saml_metadata {
        return check_saml(provider, metadata);
    }
    if provider.preset.is_some() { Ok(()) } else { check_addresses(provider) }
}

/// A stranger's account, linked from the start. A claim that cannot be held here is left out: the person could not
/// mend it.
pub fn enrol(realm: &Realm, profile: Profile, provider: &str, subject: &str) -> Result<Vec<UserEvent>, Refusal> {
    let mut wanted = Wanted { profile, ..Wanted::default() };
    loop {
        match user::reconcile(realm, None, &wanted) {
            Ok(mut events) => {
                events.push(UserEvent::IdentityLinked { provider: provider.into(), subject: Some(subject.into()) });
                events.push(UserEvent::AccountBoundToProvider { provider: provider.into() });
                return Ok(events);
            }
            Err(Refusal::Invalid(error)) => {
                let claim = error.field.strip_prefix("claims.");
                if claim.and_then(|claim| wanted.profile.claims.remove(claim)).is_none() {
                    return Err(error.into());
                }
            }
            Err(refusal) => return Err(refusal),
        }
    }
}

/// `epoch` is the one in which the owner proved the account: a reset or a block since then voids the proof.
pub fn link(
    realm: &Realm,
    user: Option<&User>,
    epoch: u64,
    provider: &str,
    subject: &str,
    now: Time,
) -> Decision<UserEvent> {
    let linked = UserEvent::IdentityLinked { provider: provider.into(), subject: Some(subject.into()) };
    match user.filter(|user| user.epoch == epoch && user.obstacle(now).is_none()) {
        None => Decision::refuse(Refusal::Conflict("the account has changed since its owner proved it")),
        Some(user) if user.links.get(provider).is_some_and(|linked| linked == subject) => Decision::accept([]),
        Some(user) if user.source.as_ref().is_some_and(|source| source.provider == provider) => {
            Decision::accept([linked])
        }
        Some(user) => source::add_way_in(realm, user, linked).into(),
    }
}
