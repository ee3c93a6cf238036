//! Holds every connection to the address rule, whether its URL has a name or a literal.

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    sync::Arc,
};

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::{sync::Semaphore, task};
use url::{Host, Url};

use super::{
    Error,
    address::{self, Refusal, Scheme, Trust},
};

/// It is the transport's only resolver, so the addresses that it checks are the ones
/// connected to, and a name cannot change its answer in between.
#[derive(Clone)]
pub(super) struct Guard {
    pub(super) trust: Trust,
    pub(super) is_signed: bool,
    pub(super) scheme: Scheme,
    pub(super) allowed: Arc<[IpNet]>,
    pub(super) lookups: Arc<Semaphore>,
}

impl Guard {
    pub(super) fn check_url(&self, url: &Url) -> Result<(), Error> {
        // RFC 9110 §4.2.4: user information in an http(s) URL is an error, as it serves to disguise the host.
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Error::Credentials);
        }
        // A literal never reaches the resolver. `Url` has already read forms such as `0x7f.1` as addresses.
        match url.host().ok_or(Error::Unresolved)? {
            Host::Ipv4(address) => self.check(&[address.into()]),
            Host::Ipv6(address) => self.check(&[address.into()]),
            Host::Domain(_) => Ok(()),
        }
    }

    fn check(&self, addresses: &[IpAddr]) -> Result<(), Error> {
        let are_public = || address::check(Trust::Client, Scheme::Https, addresses, &self.allowed).is_ok();
        if self.is_signed && are_public() {
            return Ok(());
        }
        address::check(self.trust, self.scheme, addresses, &self.allowed).map_err(|refusal| match refusal {
            Refusal::NoAddress => Error::Unresolved,
            Refusal::PlainHttp => Error::NotHttps,
            Refusal::NotPublic => Error::NotPublic,
        })
    }

    pub(super) async fn look_up(self, name: String) -> Result<Vec<SocketAddr>, Error> {
        // The system's resolver cannot be cancelled, so a lookup keeps its turn even after its request has timed out.
        let turn = self.lookups.clone().acquire_owned().await.map_err(|_| Error::Busy)?;
        let lookup = task::spawn_blocking(move || {
            let _turn = turn;
            (name.as_str(), 0).to_socket_addrs()
        });
        let found: Vec<SocketAddr> = lookup.await.ok().and_then(Result::ok).ok_or(Error::Unresolved)?.collect();
        self.check(&found.iter().map(SocketAddr::ip).collect::<Vec<_>>())?;
        Ok(found)
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let lookup = self.clone().look_up(name.as_str().to_owned());
        Box::pin(async { Ok(Box::new(lookup.await?.into_iter()) as Addrs) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signed_answer_may_come_in_plain_http_from_a_public_address_but_not_a_private_one() {
        let (allowed, lookups) = (Arc::from([]), Arc::new(Semaphore::new(1)));
        let guard = Guard { trust: Trust::Operator, is_signed: true, scheme: Scheme::Http, allowed, lookups };
        assert_eq!(guard.check(&[[93, 184, 216, 34].into()]), Ok(()));
        assert_eq!(guard.check(&[[10, 0, 0, 1].into()]), Err(Error::NotHttps));
    }
}
