//! A connection to an LDAP server. Referrals are never followed: that would send a password to another host.

use std::{
    collections::HashMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, LazyLock},
    time::Duration,
};

use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Scope, SearchEntry, StdStream,
    adapters::{Adapter, EntriesOnly, PagedResults},
};
use quick_cache::sync::Cache;
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio::{
    net::TcpStream,
    sync::{OwnedSemaphorePermit, Semaphore},
    task::JoinHandle,
    time::timeout,
};
use url::Url;

use super::{Client, tls};

pub const TIME_LIMIT: Duration = Duration::from_secs(5);
/// From one entry of a search to the next.
const ENTRY_TIME_LIMIT: Duration = Duration::from_secs(60);
/// To one server, from one node.
const MAX_CONNECTIONS: usize = 32;
const MAX_ENTRIES: usize = 1_000_000;
const PAGE: i32 = 1000;
const INVALID_CREDENTIALS: u32 = 49;

/// Attributes by their names in lower case.
pub struct Entry {
    pub dn: String,
    attributes: HashMap<String, Vec<Vec<u8>>>,
}

impl Entry {
    pub fn bytes(&self, attribute: &str) -> Option<&[u8]> {
        Some(self.attributes.get(&attribute.to_ascii_lowercase())?.first()?)
    }

    pub fn texts(&self, attribute: &str) -> impl Iterator<Item = &str> + use<'_> {
        let values = self.attributes.get(&attribute.to_ascii_lowercase()).into_iter().flatten();
        values.filter_map(|value| str::from_utf8(value).ok()).filter(|text| !text.is_empty())
    }

    /// Of several values, the one that the entry is named by, or else the first.
    pub fn text(&self, attribute: &str) -> Option<&str> {
        let names_it = |value: &&str| {
            self.dn.to_lowercase().starts_with(&format!("{attribute}={},", ldap3::dn_escape(*value)).to_lowercase())
        };
        self.texts(attribute)
            .nth(1)
            .and_then(|_| self.texts(attribute).find(names_it))
            .or_else(|| self.texts(attribute).next())
    }

    /// Active Directory sends a long list in parts, as `member;range=0-1499`. This takes such a part in, and gives what
    /// to ask for next.
    fn take_range(&mut self) -> Option<String> {
        loop {
            let key = self.attributes.keys().find(|name| name.contains(";range="))?.clone();
            let (name, range) = key.split_once(";range=")?;
            let part = self.attributes.remove(&key)?;
            self.attributes.entry(name.to_owned()).or_default().extend(part);
            if let Some(last) = range.split_once('-').and_then(|(_, last)| last.parse::<u32>().ok()) {
                return Some(format!("{name};range={}-*", u64::from(last) + 1));
            }
        }
    }
}

pub struct Connection {
    ldap: Ldap,
    driver: JoinHandle<()>,
    _turn: OwnedSemaphorePermit,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

pub fn authorities(pem: &str) -> Option<RootCertStore> {
    let mut roots = RootCertStore::empty();
    CertificateDer::pem_slice_iter(pem.as_bytes()).try_for_each(|certificate| roots.add(certificate.ok()?).ok())?;
    Some(roots).filter(|roots| !roots.is_empty())
}

fn explain(error: LdapError) -> String {
    match error {
        LdapError::LdapResult { result: LdapResult { rc: 32, .. } } => "the base is no entry that can be read".into(),
        LdapError::LdapResult { result: LdapResult { rc: 3 | 4 | 11, .. } } => {
            "a limit of the server cut the search short; raise it for bind_dn".into()
        }
        LdapError::LdapResult { result: LdapResult { rc, text, .. } } => {
            format!("the server answered with the result {rc} {}", String::from_iter(text.escape_debug().take(200)))
        }
        LdapError::Timeout { .. } => "the server did not answer in time".into(),
        other => other.to_string(),
    }
}

impl Connection {
    pub async fn open(outbound: &Client, url: &str, ca_certificate: Option<&str>) -> Result<Self, String> {
        static TURNS: LazyLock<Cache<String, Arc<Semaphore>>> = LazyLock::new(|| Cache::new(1024));
        let turns = TURNS.get_or_insert_with(url, || Ok::<_, String>(Arc::new(Semaphore::new(MAX_CONNECTIONS))))?;
        let turn =
            turns.try_acquire_owned().map_err(|_| format!("{MAX_CONNECTIONS} requests are waiting for it already"))?;
        let url = Url::parse(url).map_err(|error| error.to_string())?;
        let connect = async {
            let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
            let mut addresses = outbound.resolve(host).await.map_err(|error| match error {
                super::Error::NotPublic => format!("{error}; the operator must allow it with --allow-outbound"),
                other => other.to_string(),
            })?;
            let port = url.port().unwrap_or(if url.scheme() == "ldaps" { 636 } else { 389 });
            addresses.iter_mut().for_each(|address| address.set_port(port));
            let is_plain = ca_certificate.is_none() && addresses.iter().all(|address| address.ip().is_loopback());
            let socket = TcpStream::connect(addresses.as_slice()).await.and_then(|socket| {
                socket.set_nodelay(true)?;
                socket.into_std()
            });
            let socket = socket.map_err(|error| format!("it cannot be reached: {error}"))?;
            let mut settings = LdapConnSettings::new().set_std_stream(StdStream::Tcp(socket)).set_starttls(!is_plain);
            if !is_plain || url.scheme() == "ldaps" {
                let config = match ca_certificate {
                    Some(pem) => tls::with_roots(authorities(pem).ok_or("ca_certificate cannot be read")?),
                    None => tls::with_system_roots().await,
                };
                settings = settings.set_config(config.map_err(|error| error.to_string())?);
            }
            let opened = LdapConnAsync::from_url_with_settings(settings, &url).await;
            opened.map_err(|error| format!("TLS failed; see ca_certificate and the host's name: {}", explain(error)))
        };
        let (connection, ldap) =
            timeout(TIME_LIMIT, connect).await.map_err(|_| "it did not answer within 5 seconds")??;
        Ok(Self { ldap, driver: tokio::spawn(async { drop(connection.drive().await) }), _turn: turn })
    }

    /// The inner error is the server's word on a wrong password.
    pub async fn bind(&mut self, dn: &str, password: &str) -> Result<Result<(), String>, String> {
        // RFC 4513 §5.1.2: without a password a bind can succeed, and proves nothing. Some servers stop reading at a NUL.
        if password.is_empty() || dn.is_empty() || password.contains('\0') {
            return Ok(Err(String::new()));
        }
        match self.ldap.with_timeout(TIME_LIMIT).simple_bind(dn, password).await.map_err(explain)? {
            LdapResult { rc: INVALID_CREDENTIALS, text, .. } => Ok(Err(text)),
            result => result.success().map(|_| Ok(())).map_err(explain),
        }
    }

    async fn scan(
        &mut self,
        (base, scope): (&str, Scope),
        filter: &str,
        attributes: &[&str],
        mut take: impl FnMut(Entry) -> bool,
    ) -> Result<(), String> {
        let adapters: Vec<Box<dyn Adapter<_, _>>> =
            vec![Box::new(EntriesOnly::new()), Box::new(PagedResults::new(PAGE))];
        let search = self.ldap.with_timeout(ENTRY_TIME_LIMIT).streaming_search_with(
            adapters,
            base,
            scope,
            filter,
            attributes.to_vec(),
        );
        let (mut search, mut count) = (search.await.map_err(explain)?, 0);
        while let Some(found) = search.next().await.map_err(explain)? {
            // The library panics on an entry that is malformed.
            let SearchEntry { dn, attrs, bin_attrs } = catch_unwind(AssertUnwindSafe(|| SearchEntry::construct(found)))
                .map_err(|_| "it sent a malformed entry")?;
            let texts =
                attrs.into_iter().map(|(name, values)| (name, values.into_iter().map(String::into_bytes).collect()));
            let attributes = texts.chain(bin_attrs).map(|(name, values)| (name.to_ascii_lowercase(), values)).collect();
            count += 1;
            if count > MAX_ENTRIES {
                return Err(format!("a search may find {MAX_ENTRIES} entries"));
            }
            if !take(Entry { dn, attributes }) {
                return Ok(());
            }
        }
        search.finish().await.success().map(drop).map_err(explain)
    }

    /// Gives `take` each entry below `base`, while it returns true. A search that is cut short is an error.
    pub async fn search(
        &mut self,
        base: &str,
        filter: &str,
        attributes: &[&str],
        take: impl FnMut(Entry) -> bool,
    ) -> Result<(), String> {
        self.scan((base, Scope::Subtree), filter, attributes, take).await
    }

    /// Reads the rest of each list that came only in part.
    pub async fn complete(&mut self, entry: &mut Entry) -> Result<(), String> {
        let mut asked = String::new();
        while let Some(rest) = entry.take_range() {
            let (dn, mut has_come) = (entry.dn.clone(), false);
            let take = |part: Entry| {
                has_come = true;
                entry.attributes.extend(part.attributes.into_iter().filter(|(name, _)| name.contains(";range=")));
                true
            };
            self.scan((&dn, Scope::Base), "(objectClass=*)", &[&rest], take).await?;
            if !has_come || std::mem::replace(&mut asked, rest.clone()) == rest {
                return Err("a long list of members broke off".into());
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_that_comes_in_parts_is_put_together() {
        let part = |name: &str, value: &str| (name.to_owned(), vec![value.as_bytes().to_vec()]);
        let mut entry = Entry { dn: String::new(), attributes: [part("member;range=0-1499", "a")].into() };
        assert_eq!(entry.take_range().as_deref(), Some("member;range=1500-*"));
        entry.attributes.extend([part("member;range=1500-*", "b")]);
        assert_eq!((entry.take_range(), Vec::from_iter(entry.texts("Member"))), (None, vec!["a", "b"]));
    }
}
