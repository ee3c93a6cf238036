//! The System Log's `filter`: SCIM's expressions, without square brackets, over the fields of an entry.

pub use crate::domain::filter::Filter;
use crate::{
    domain::{
        filter::{self, Field},
        suggestion,
    },
    vendors::okta::error::{Code, Error},
};

pub(super) const EVENT_TYPE: &str = "eventType";
/// Any member of it can be named.
const DEBUG_DATA: &str = "debugContext.debugData.";
const FIELDS: &str = "uuid eventType legacyEventType displayMessage version severity outcome.result outcome.reason \
    actor.id actor.type actor.alternateId actor.displayName target.id target.type target.alternateId \
    target.displayName client.id client.ipAddress client.device client.zone client.userAgent.rawUserAgent \
    client.userAgent.os client.userAgent.browser client.geographicalContext.city client.geographicalContext.state \
    client.geographicalContext.country client.geographicalContext.postalCode request.ipChain.ip \
    request.ipChain.version request.ipChain.source transaction.id transaction.type \
    authenticationContext.externalSessionId authenticationContext.authenticationStep \
    authenticationContext.authenticationProvider authenticationContext.credentialProvider \
    authenticationContext.credentialType authenticationContext.interface securityContext.asNumber \
    securityContext.asOrg securityContext.isp securityContext.domain securityContext.isProxy";

/// The path as entries spell it. Letter case does not count, and `event_type` is `eventType`.
fn field(typed: &str) -> Result<Field, String> {
    let plain = typed.replace('_', "");
    let known = FIELDS.split(' ').find(|field| field.eq_ignore_ascii_case(&plain));
    let is_free = typed.strip_prefix(DEBUG_DATA).is_some_and(|name| !name.is_empty());
    let path = known.or(is_free.then_some(typed)).ok_or_else(|| match typed {
        "published" => "use since and until in place of published".to_owned(),
        _ => format!("there is no field {typed:?}{}", suggestion(typed, FIELDS.split(' '))),
    })?;
    Ok(Field { path: path.to_owned(), ignores_case: false, is_list: false })
}

pub fn parse(text: &str) -> Result<Filter, Error> {
    Filter::parse(text, &field).map_err(|why| Code::InvalidFilter.because(why))
}

pub fn with_values(text: &str, shown: impl Fn(&str) -> String) -> Result<String, Error> {
    filter::with_values(text, shown).map_err(|why| Code::InvalidFilter.because(why))
}
