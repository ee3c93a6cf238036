//! Reads a PostgreSQL URL, with libpq's meaning for `sslmode` and `sslrootcert`.

use std::{env, path::PathBuf};

use base64::{Engine, engine::general_purpose::STANDARD};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use crate::{Error, Secret};

/// The names that the driver takes for each.
const MODE: [&str; 2] = ["sslmode", "ssl-mode"];
const ROOT_CERT: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];

fn not_valid<E>(_: E) -> Error {
    Error::Open("the database URL is not like postgres://user:password@host/name".into())
}

pub(in crate::store::database) fn parse(url: &Secret) -> Result<PgConnectOptions, Error> {
    url.expose().parse().map_err(not_valid)
}

pub(in crate::store::database) fn options(url: &Secret) -> Result<PgConnectOptions, Error> {
    // PgBouncer refuses this parameter, and no column is a float.
    let options = parse(url)?.extra_float_digits(None);
    let url = Url::parse(url.expose()).map_err(not_valid)?;
    let given = |names: &[&str], variable| {
        let last = url.query_pairs().filter(|(name, _)| names.contains(&&**name)).last();
        last.map(|(_, value)| value.into_owned()).or_else(|| env::var(variable).ok())
    };
    let by_default = || Some(env::home_dir()?.join(".postgresql/root.crt")).filter(|path| path.exists());
    let root = given(&ROOT_CERT, "PGSSLROOTCERT").map(PathBuf::from).or_else(by_default);
    match (root, options.get_ssl_mode()) {
        (Some(root), mode) if root.as_os_str() == "system" => {
            if !matches!(mode, PgSslMode::VerifyFull) && given(&MODE, "PGSSLMODE").is_some() {
                return Err(Error::Open("sslrootcert=system needs sslmode=verify-full".into()));
            }
            Ok(options.ssl_mode(PgSslMode::VerifyFull).ssl_root_cert_from_pem(system_roots()))
        }
        (Some(root), PgSslMode::Require) => Ok(options.ssl_mode(PgSslMode::VerifyCa).ssl_root_cert(root)),
        // The driver would never try TLS.
        (_, PgSslMode::Allow) => Ok(options.ssl_mode(PgSslMode::Prefer)),
        (Some(root), _) => Ok(options.ssl_root_cert(root)),
        (None, _) => Ok(options),
    }
}

/// In PEM, which is how the driver takes them.
fn system_roots() -> Vec<u8> {
    let pem = |der| format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", STANDARD.encode(der));
    rustls_native_certs::load_native_certs().certs.iter().map(pem).collect::<String>().into_bytes()
}
