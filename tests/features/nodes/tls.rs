//! Replacing the server's certificate while it runs.

use rcgen::{CertificateParams, KeyPair, date_time_ymd};

use super::{Process, sample};
use crate::harness::{Setup, eventually};

struct Pair {
    certificate: String,
    key: String,
}

impl Pair {
    fn until(year: i32) -> Self {
        let (key, mut params) = (KeyPair::generate().unwrap(), CertificateParams::new(["127.0.0.1".into()]).unwrap());
        params.not_after = date_time_ymd(year, 1, 1);
        Self { certificate: params.self_signed(&key).unwrap().pem(), key: key.serialize_pem() }
    }

    /// Gives the flags that name the files.
    fn install(&self, setup: &Setup) -> [String; 2] {
        let (certificate, key) = (setup.file("chain.pem", &self.certificate), setup.file("key.pem", &self.key));
        [format!("--tls-cert={certificate}"), format!("--tls-key={key}")]
    }

    /// The server's metrics, if it shows this certificate.
    async fn metrics_of(&self, url: &str) -> Option<String> {
        let trusted = reqwest::Certificate::from_pem(self.certificate.as_bytes()).unwrap();
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([trusted]).build().unwrap();
        client.get(format!("{url}/metrics")).send().await.ok()?.text().await.ok()
    }
}

#[tokio::test]
async fn changed_files_are_taken_up_and_a_bad_pair_keeps_the_old() {
    let (setup, old, new) = (Setup::new(&[]), Pair::until(2100), Pair::until(2200));
    let flags = old.install(&setup);
    let server = Process::start(&setup, &[&flags[0], &flags[1]]).await;
    assert!(new.metrics_of(&server.url).await.is_none());

    let mismatched = Pair { certificate: new.certificate.clone(), key: old.key.clone() };
    let empty = Pair { certificate: String::new(), key: new.key.clone() };
    for (bad, why) in
        [(mismatched, "does not fit"), (Pair::until(2020), "has expired"), (empty, "holds no certificate")]
    {
        bad.install(&setup);
        server.signal("HUP");
        eventually(why, async || server.lines().contains(why).then_some(())).await;
        let metrics = old.metrics_of(&server.url).await.unwrap();
        assert!(sample(&metrics, "tls_reload_failures_total") > Some(0.0));
    }

    new.install(&setup);
    let metrics = eventually("the new certificate", async || new.metrics_of(&server.url).await).await;
    assert_eq!(sample(&metrics, "tls_expiry_timestamp_seconds"), Some(7_258_118_400.0));
    assert!(old.metrics_of(&server.url).await.is_none());

    // The files stay as they are, so only the signal can cause this one.
    server.signal("HUP");
    eventually("a reload", async || (server.lines().matches("was reloaded").count() >= 2).then_some(())).await;
}
