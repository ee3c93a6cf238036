//! Which URLs may serve as a `client_id` (OAuth Client ID Metadata Document §3).

use annalist_projections::{
    realm::Realm,
    timeline::{Mark, Since},
};
use url::{Host, Url};

use crate::domain::{ValidationError, address::is_loopback};

const ANY_HOST: &str = "*";
const MAX_HOSTS: usize = 100;

pub fn check_hosts(hosts: &[String]) -> Result<(), ValidationError> {
    const FIELD: &str = "client_id_metadata_hosts";
    ValidationError::unless(hosts.len() <= MAX_HOSTS, FIELD, format_args!("may list {MAX_HOSTS} hosts"))?;
    hosts.iter().filter(|host| *host != ANY_HOST).try_for_each(|host| {
        let is_whole = !host.contains('*') && Host::parse(host).is_ok_and(|parsed| parsed.to_string() == *host);
        let advice = format_args!("`{host}` must be a whole host name in lower case, like app.example, or `*` alone");
        ValidationError::unless(is_whole, FIELD, advice)
    })
}

/// Since when the realm has taken this host's documents.
pub fn host_admitted(realm: &Realm, host: &str, at: Mark) -> Since {
    let hosts = &realm.history.client_id_metadata_hosts;
    hosts.at(host, at).or(hosts.at(ANY_HOST, at))
}

/// `None` if the `client_id` is no URL of the web at all.
pub fn url_of(client_id: &str) -> Option<Result<Url, &'static str>> {
    let url = Url::parse(client_id).ok().filter(|url| matches!(url.scheme(), "https" | "http"))?;
    Some(match () {
        // Only a range that the operator has allowed is ever reached in plain HTTP.
        () if url.scheme() == "http" && !is_loopback(&url) => Err("must use https"),
        () if url.path() == "/" => Err("must have a path"),
        () if url.fragment().is_some() || !url.username().is_empty() || url.password().is_some() => {
            Err("must have no fragment, name or password")
        }
        // That rules out dot segments, and one document under several ids.
        () if url.as_str() != client_id => Err("must be a URL in its normal form"),
        () => Ok(url),
    })
}
