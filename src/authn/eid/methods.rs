//! Starts and ends sign-ins with the methods that a realm offers.

use std::time::Duration;

use annalist_events::{Clock, random};
use annalist_projections::{eid::MethodSettings, realm::Realm};
use futures_util::future::try_join_all;
use url::Url;

use super::{
    Bytes, Callback, CardChallenge, Challenge, Evidence, Failure, Login, Method, Pending, PersonalCode, Phone,
    Progress, Prompt, TIME_TO_SIGN,
    certificate::Certificate,
    mobile_id, ocsp,
    pending::Asked,
    rules::{Rules, Signer},
    service::{Service, Started},
    settings,
    signature::Signed,
    smart_id::{Flow, LinkStarted, Request},
    trust::{self, Authorities},
    web_eid,
};
use crate::{
    domain::address::is_loopback,
    outbound,
    runtime::{LiveRealm, Runtime},
};

const LIVE_SCHEME: &str = "smart-id";

pub struct Methods<'a> {
    realm: &'a Realm,
    /// The realm's.
    url: &'a str,
    client: &'a outbound::Client,
    clock: &'a Clock,
}

impl<'a> Methods<'a> {
    pub fn of(runtime: &'a Runtime, realm: &'a LiveRealm) -> Self {
        Self::new(&realm.state, &realm.url, &runtime.outbound, runtime.log.clock())
    }

    pub fn new(realm: &'a Realm, url: &'a str, client: &'a outbound::Client, clock: &'a Clock) -> Self {
        Self { realm, url, client, clock }
    }

    /// The simulator signs anyone in, so its authority counts only in a realm that no other host can use.
    fn trusted(&self, method: Method) -> Result<(&'a MethodSettings, Vec<Certificate>), Failure> {
        let table = settings::table(self.realm, method).ok_or(Failure::NotConfigured)?;
        let is_local = Url::parse(self.url).is_ok_and(|url| is_loopback(&url));
        let counts = |authority: &Certificate| {
            (is_local || !trust::is_simulated(authority))
                && (table.allow_test_authorities || !trust::is_for_tests(authority))
        };
        let authorities = Certificate::all_in(&table.authorities).filter(|all| all.iter().all(counts));
        Ok((table, authorities.ok_or(Failure::NotConfigured)?))
    }

    fn service(&self, method: Method) -> Result<(Service<'a>, &'a MethodSettings), Failure> {
        let (table, _) = self.trusted(method)?;
        Ok((settings::service(self.realm, method, self.client).ok_or(Failure::NotConfigured)?, table))
    }

    pub fn offers(&self, method: Method) -> bool {
        if method == Method::IdCard { self.trusted(method).is_ok() } else { self.service(method).is_ok() }
    }

    fn pending(&self, session: String, asked: Asked) -> Pending {
        Pending { session, expires_at: self.clock.now() + TIME_TO_SIGN, asked }
    }

    /// Sends a notification to the person's app.
    pub async fn start_smart_id(&self, code: &PersonalCode, prompt: &Prompt<'_>) -> Result<Pending, Failure> {
        let (service, table) = self.service(Method::SmartId)?;
        let request = Request::new(table.scheme.as_deref().unwrap_or(LIVE_SCHEME), service.name, prompt, false)?;
        let path = format!("authentication/notification/etsi/{}", code.identifier());
        let Started { session } = service.start(&path, request.body(table.level, false)).await?;
        Ok(self.pending(session.0, Asked::Notification { code: code.clone(), request }))
    }

    /// Anyone may answer: by QR code or, if there is a `callback_url`, on the same device.
    /// That URL must hold a random value that is bound to the browser.
    pub async fn start_smart_id_link(
        &self,
        callback_url: Option<&str>,
        prompt: &Prompt<'_>,
    ) -> Result<Pending, Failure> {
        let (service, table) = self.service(Method::SmartId)?;
        let mut request = Request::new(table.scheme.as_deref().unwrap_or(LIVE_SCHEME), service.name, prompt, true)?;
        request.callback_url = callback_url.map(str::to_owned);
        let started: LinkStarted =
            service.start("authentication/device-link/anonymous", request.body(table.level, true)).await?;
        let (session, link) = started.into_link(prompt.language, self.clock.now())?;
        Ok(self.pending(session, Asked::Link { link, request }))
    }

    pub async fn start_mobile_id(
        &self,
        code: &PersonalCode,
        phone: &Phone,
        prompt: &Prompt<'_>,
    ) -> Result<Pending, Failure> {
        let ((service, _), random) = (self.service(Method::MobileId)?, Bytes(random::<32>().to_vec()));
        let Started { session } =
            service.start("authentication", mobile_id::request(code, phone, &random, prompt)?).await?;
        Ok(self.pending(session.0, Asked::MobileId { code: code.clone(), random }))
    }

    /// Waits up to `wait` for the person. It can give `Done` more than once, so the caller must use `pending` up.
    pub async fn poll(
        &self,
        pending: &Pending,
        callback: Option<&Callback>,
        wait: Duration,
    ) -> Result<Progress, Failure> {
        if self.clock.now() >= pending.expires_at {
            return Err(Failure::Timeout);
        }
        let (service, _) = self.service(pending.method())?;
        let folder = if pending.method() == Method::SmartId { "session" } else { "authentication/session" };
        let status = service.poll(&format!("{folder}/{}", pending.session), wait).await?;
        let (challenge, signed, expected) = match &pending.asked {
            Asked::Notification { code, request } => {
                let Some((transcript, signed)) = request.read(&status, false)? else { return Ok(Progress::Waiting) };
                (Challenge::SmartId(transcript.into()), signed, Some(code))
            }
            Asked::Link { link, request } => {
                let Some((transcript, signed)) = request.read(&status, true)? else { return Ok(Progress::Waiting) };
                match callback {
                    // A link can be sent to a victim, whose signature must not sign the sender's browser in.
                    None if transcript.flow == Flow::Web2App => return Ok(Progress::AwaitingCallback),
                    Some(callback) if !link.is_ended_by(callback, &transcript) => {
                        return Err(Failure::CallbackMismatch);
                    }
                    _ => (Challenge::SmartId(transcript.into()), signed, None),
                }
            }
            Asked::MobileId { code, random } => {
                let Some(signed) = mobile_id::read(&status, mobile_id::HASH)? else { return Ok(Progress::Waiting) };
                (Challenge::MobileId { random: random.clone() }, signed, Some(code))
            }
        };
        Ok(Progress::Done(self.conclude(challenge, signed, expected).await?.into()))
    }

    /// The origin is the realm's own, so a token that was made for another site does not verify.
    pub async fn verify_card(&self, challenge: &CardChallenge, token_json: &str) -> Result<Login, Failure> {
        if self.clock.now() >= challenge.expires_at() {
            return Err(Failure::Timeout);
        }
        let origin = Url::parse(self.url).map_err(|_| Failure::NotConfigured)?.origin().ascii_serialization();
        let challenge = Challenge::IdCard { origin, nonce: challenge.nonce().to_owned() };
        self.conclude(challenge, web_eid::read(token_json)?, None).await
    }

    async fn conclude(
        &self,
        challenge: Challenge,
        signed: Signed,
        expected: Option<&PersonalCode>,
    ) -> Result<Login, Failure> {
        let method = challenge.method();
        let (table, authorities) = self.trusted(method)?;
        let (rules, digest) = (Rules::of(method, table), challenge.digest(signed.algorithm.hash));
        let Signer { person, level, chain } =
            rules.examine(&Authorities::of(&authorities), &digest, &signed, self.clock.now())?;
        if expected.is_some_and(|code| *code != person.code) {
            return Err(Failure::WrongPerson);
        }
        let (url, with_nonce) = (table.ocsp_url.as_deref(), table.ocsp_nonce != Some(false));
        let mut asked = Vec::new();
        for question in ocsp::questions(&chain, rules.revocation) {
            asked.push(question.ask(self.client, url, with_nonce));
        }
        let ocsp = try_join_all(asked).await?;
        let authorities = chain.iter().skip(1).map(|authority| Bytes(authority.der().to_vec())).collect();
        let evidence = Evidence { at: self.clock.now(), challenge, signed, authorities, rules, ocsp };
        // This checks the responders' answers, and lets no login stand whose evidence an auditor could not verify.
        evidence.verify(None)?;
        Ok(Login { method, person, level, evidence })
    }
}
