//! Real signatures by test identities. They are others' files, so they are read from beside the project if there.

use std::path::PathBuf;

use annalist::authn::eid::{
    Bytes, Challenge, Evidence, Failure, Level, Method, Person,
    certificate::Certificate,
    mobile_id,
    ocsp::{Answer, Question},
    rules::Rules,
    signature::{Algorithm, Hash, Scheme, Signed},
    smart_id::{self, Request},
    trust::Authorities,
    web_eid,
};
use annalist_events::Time;
use annalist_projections::eid::{MethodSettings, Revocation};
use chrono::TimeDelta;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

struct Data(PathBuf);

struct Vector {
    file: Value,
    rules: Rules,
    /// Where only the digest was recorded, there is none.
    challenge: Option<Challenge>,
    digest: Vec<u8>,
    signed: Signed,
    verification_code: Option<String>,
    chain: Vec<Certificate>,
    at: Time,
}

fn typed<T: DeserializeOwned>(value: &Value) -> T {
    serde_json::from_value(value.clone()).unwrap()
}

fn time(text: &str) -> Time {
    text.parse().unwrap()
}

/// The usual rules, and the test forms of the policies that older test certificates have.
fn rules(method: Method) -> Rules {
    let mut rules = Rules::of(method, &MethodSettings::default());
    match method {
        Method::SmartId => rules.policies.push("1.3.6.1.4.1.10015.3.17.2".into()),
        Method::MobileId => rules.policies.push("1.3.6.1.4.1.10015.3.1.3".into()),
        Method::IdCard => {}
    }
    rules
}

fn described(person: &Person) -> Value {
    json!({
        "country": person.code.country(), "personalCode": person.code.digits(),
        "givenName": person.given_name, "surname": person.surname, "birthDate": person.birth_date,
    })
}

fn smart_id_request(file: &Value) -> Request {
    let (inputs, signature) = (&file["inputs"], &file["response"]["signature"]);
    let algorithm = match signature["signatureAlgorithm"].as_str().unwrap() {
        "sha256WithRSAEncryption" => Algorithm { scheme: Scheme::RsaPkcs1, hash: Hash::Sha256 },
        _ => Algorithm {
            scheme: Scheme::RsaPss,
            hash: typed(&signature["signatureAlgorithmParameters"]["hashAlgorithm"]),
        },
    };
    Request {
        scheme: typed(&inputs["schemeName"]),
        relying_party_name: typed(&inputs["relyingPartyName"]),
        brokered_name: typed(&inputs["brokeredRpName"]),
        challenge: typed(&inputs["rpChallenge"]),
        interactions: typed(&inputs["interactions"]),
        callback_url: None,
        algorithm,
    }
}

impl Data {
    fn find() -> Self {
        let beside = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared");
        let folder = std::env::var_os("ANNALIST_TEST_SHARED").map_or_else(beside, PathBuf::from);
        let folder = folder.join("reference/eid-data");
        assert!(folder.is_dir(), "there are no eID vectors in {}", folder.display());
        Self(folder)
    }

    fn certificate(&self, name: &str) -> Certificate {
        Certificate::all_in(&std::fs::read_to_string(self.0.join(name)).unwrap()).unwrap().remove(0)
    }

    fn answer(&self, name: &str) -> Answer {
        Answer { nonce: None, response: Bytes(std::fs::read(self.0.join("ocsp").join(name)).unwrap()) }
    }

    fn vector(&self, file: Value) -> Vector {
        let (inputs, response, body) = (&file["inputs"], &file["response"], file["response"].to_string());
        let hash: Bytes = inputs.get("hash").map(typed).unwrap_or_default();
        let (method, challenge, signed, verification_code) = match file["method"].as_str().unwrap() {
            "smart-id-v3" => {
                let request = smart_id_request(&file);
                let (transcript, signed) = request.read(body.as_bytes(), false).unwrap().unwrap();
                assert_eq!(transcript.payload(), file["expected"]["payload"]);
                let code = smart_id::verification_code(&request.challenge);
                (Method::SmartId, Some(Challenge::SmartId(transcript.into())), signed, Some(code))
            }
            // Annalist does not speak version 2, but the signature and the older certificate are worth checking.
            "smart-id-v2" => {
                let (signature, certificate) =
                    (typed(&response["signature"]["value"]), typed(&response["cert"]["value"]));
                let algorithm = Algorithm { scheme: Scheme::RsaPkcs1, hash: Hash::Sha512 };
                let code = smart_id::verification_code(&hash);
                (Method::SmartId, None, Signed { algorithm, signature, certificate }, Some(code))
            }
            "mobile-id" => {
                let signed = mobile_id::read(body.as_bytes(), Hash::Sha512).unwrap().unwrap();
                (Method::MobileId, None, signed, Some(mobile_id::verification_code(&hash)))
            }
            _ => {
                let (origin, nonce) = (typed(&inputs["origin"]), typed(&inputs["challengeNonce"]));
                (Method::IdCard, Some(Challenge::IdCard { origin, nonce }), web_eid::read(&body).unwrap(), None)
            }
        };
        Vector {
            rules: rules(method),
            digest: challenge.as_ref().map_or(hash.0, |challenge| challenge.digest(signed.algorithm.hash)),
            chain: typed::<Vec<String>>(&file["issuerChain"]).iter().map(|name| self.certificate(name)).collect(),
            at: typed(&file["validationTime"]),
            challenge,
            signed,
            verification_code,
            file,
        }
    }

    fn vectors(&self) -> Vec<Vector> {
        let folders = ["smart-id", "mobile-id", "web-eid"].map(|name| std::fs::read_dir(self.0.join(name)).unwrap());
        let files = folders.into_iter().flatten().map(|entry| std::fs::read(entry.unwrap().path()).unwrap());
        let all: Vec<_> = files.map(|bytes| self.vector(serde_json::from_slice(&bytes).unwrap())).collect();
        assert!(all.len() >= 6);
        all
    }
}

impl Vector {
    fn examine(&self, authorities: &[Certificate], digest: &[u8], at: Time) -> Result<Value, Failure> {
        let signer = self.rules.examine(&Authorities::of(authorities), digest, &self.signed, at)?;
        assert_eq!((signer.level, signer.chain.len()), (Level::Qualified, authorities.len() + 1));
        Ok(described(&signer.person))
    }
}

#[test]
#[ignore = "needs the recorded signatures; tests/run runs it if they are there"]
fn every_vector_verifies_with_the_expected_person() {
    let data = Data::find();
    for vector in data.vectors() {
        let expected = &vector.file["expected"];
        assert_eq!(vector.examine(&vector.chain, &vector.digest, vector.at).as_ref(), Ok(&expected["person"]));
        assert_eq!(json!(vector.verification_code), expected["verificationCode"]);
    }
}

#[test]
#[ignore = "needs the recorded signatures; tests/run runs it if they are there"]
fn every_vector_fails_with_another_challenge_time_authority_or_method() {
    let data = Data::find();
    let foreign = [data.certificate("ca/test-eid-nq-2021e.pem")];
    for mut vector in data.vectors() {
        let (chain, digest, at) = (vector.chain.clone(), vector.digest.clone(), vector.at);
        let mut altered = digest.clone();
        altered[0] ^= 1;
        match vector.challenge.clone() {
            Some(Challenge::SmartId(mut transcript)) => {
                transcript.request.challenge.0[0] ^= 1;
                altered = Challenge::SmartId(transcript).digest(vector.signed.algorithm.hash);
            }
            Some(Challenge::IdCard { origin, nonce }) => {
                altered = Challenge::IdCard { origin, nonce: nonce + "0" }.digest(vector.signed.algorithm.hash);
            }
            _ => {}
        }
        assert_eq!(vector.examine(&chain, &altered, at), Err(Failure::SignatureInvalid));
        for outside in ["2019-01-01T00:00:00Z", "2031-01-01T00:00:00Z"] {
            assert_eq!(vector.examine(&chain, &digest, time(outside)), Err(Failure::CertificateExpired));
        }
        assert_eq!(vector.examine(&foreign, &digest, at), Err(Failure::CertificateUntrusted));
        let own = vector.rules.method;
        for other in Method::ALL.into_iter().filter(|method| *method != own) {
            vector.rules = rules(other);
            assert_eq!(vector.examine(&chain, &digest, at).unwrap_err().reason(), "certificate_unsuitable");
        }
    }
}

/// No answer about the vectors' own certificates was recorded, and none can be made without their issuers' keys.
#[test]
#[ignore = "needs the recorded signatures; tests/run runs it if they are there"]
fn no_vector_passes_the_revocation_check_with_the_recorded_answers() {
    let data = Data::find();
    let (good, revoked) = (data.answer("ocsp_response.der"), data.answer("ocsp_response_revoked.der"));
    for Vector { challenge, signed, chain, rules, at, file, .. } in data.vectors() {
        let certificate = Certificate::from_der(&signed.certificate).unwrap();
        for (answer, made) in [(&good, "2021-09-17T18:25:24Z"), (&revoked, "2021-09-18T00:13:43Z")] {
            let verdict = Question { certificate: &certificate, issuer: &chain[0] }.verify(answer, time(made));
            assert_eq!(verdict.unwrap_err().reason(), "revocation_unavailable");
        }
        let Some(challenge) = challenge else { continue };
        let authorities = chain.iter().map(|authority| Bytes(authority.der().to_vec())).collect();
        let mut evidence = Evidence { at, challenge, signed, authorities, rules, ocsp: vec![revoked.clone()] };
        assert_eq!(evidence.verify(None).unwrap_err().reason(), "revocation_unavailable");
        evidence.rules.revocation = Revocation::Unchecked;
        let verified = typed::<Evidence>(&json!(evidence)).verify(None).unwrap();
        assert_eq!((&described(&verified.person), verified.revocation_checked), (&file["expected"]["person"], false));
    }
}

#[test]
#[ignore = "needs the recorded signatures; tests/run runs it if they are there"]
fn the_recorded_ocsp_answers_say_good_and_revoked() {
    let data = Data::find();
    let (certificate, issuer) = (data.certificate("ocsp/subject.pem"), data.certificate("ca/test-esteid2018.pem"));
    let question = Question { certificate: &certificate, issuer: &issuer };
    let revoked = data.answer("ocsp_response_revoked.der");
    assert_eq!(question.verify(&revoked, time("2021-09-18T00:13:43Z")), Err(Failure::CertificateRevoked));

    let (good, made) = (data.answer("ocsp_response.der"), time("2021-09-17T18:25:24Z"));
    assert_eq!(question.verify(&good, made), Ok(()));
    let cause = |answer: &Answer, at| question.verify(answer, at).unwrap_err().to_string();
    assert!(cause(&good, made + TimeDelta::minutes(3)).ends_with("is too old"));
    assert!(cause(&Answer { nonce: Some(Bytes(vec![0; 8])), ..good.clone() }, made).ends_with("repeat our nonce"));
    let mut later = good.clone();
    let position = later.response.windows(8).position(|bytes| bytes == b"20210917").unwrap();
    later.response.0[position + 7] = b'8';
    assert!(cause(&later, made).ends_with("is not signed by the issuer or its responder"));
}

#[test]
#[ignore = "needs the recorded signatures; tests/run runs it if they are there"]
fn recorded_certificates_give_their_person_level_and_use() {
    let data = Data::find();
    let issuers = ["ca/test-eid-sk-2016.pem", "ca/test-eid-nq-2021e.pem", "ca/test-eid-q-2024e.pem"];
    let authorities = Authorities::of(&issuers.map(|name| data.certificate(name)));
    let mut rules = rules(Method::SmartId);
    rules.level = Level::Advanced;
    for (name, identifier, given_name, born, level) in [
        ("lv-new-code", "PNOLV-329999-99901", "BOD", "1903-03-03", Err("certificate_unsuitable")),
        ("lv-old-code", "PNOLV-020100-29990", "ADULT", "2000-01-02", Ok(Level::Qualified)),
        ("lt-non-qualified", "PNOLT-40504049999", "OK", "1905-04-04", Ok(Level::Advanced)),
    ] {
        let certificate = data.certificate(&format!("subjects/{name}.pem"));
        let person = certificate.person().unwrap();
        assert_eq!(
            [&person.code.identifier(), &person.given_name, &person.surname],
            [identifier, given_name, "TESTNUMBER"]
        );
        assert_eq!(person.birth_date, born.parse().ok());
        let at = time(if name == "lv-new-code" { "2024-01-01T00:00:00Z" } else { "2025-01-01T00:00:00Z" });
        let admitted = rules.admit(&authorities, certificate, at);
        assert_eq!(admitted.map(|signer| signer.level).map_err(|failure| failure.reason()), level, "{name}");
    }
}
