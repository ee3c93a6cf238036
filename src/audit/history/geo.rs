//! Looks addresses up in a database in MaxMind's format.

use std::{net::IpAddr, path::PathBuf, sync::Arc};

use annalist_projections::search::{Coordinates, Geo, Place, Search};
use anyhow::anyhow;
use maxminddb::Reader;
use serde::Deserialize;

#[derive(clap::Args, Clone, Default)]
pub struct HistoryOptions {
    /// A MaxMind-format City, Country or ASN database, which gives logins a place and a network; may be repeated
    #[arg(long, env = "ANNALIST_GEO_DATABASE", value_name = "FILE", value_delimiter = ',')]
    pub geo_database: Vec<PathBuf>,
}

/// Whatever folds the log must do this first, or its logins get no country.
pub fn configure(search: Search, options: &HistoryOptions) -> anyhow::Result<Search> {
    let open = |path: &PathBuf| {
        Reader::open_readfile(path)
            .map_err(|error| anyhow!("cannot read {} as a MaxMind database: {error}", path.display()))
    };
    let readers = options.geo_database.iter().map(open).collect::<anyhow::Result<Vec<_>>>()?;
    Ok(if readers.is_empty() { search } else { search.with_geo(Arc::new(GeoDatabases(readers))) })
}

struct GeoDatabases(Vec<Reader<Vec<u8>>>);

/// The part of a record that is used.
#[derive(Default, Deserialize)]
struct Record {
    country: Option<Country>,
    location: Option<Location>,
    autonomous_system_number: Option<u32>,
}

#[derive(Deserialize)]
struct Country {
    iso_code: Option<String>,
}

#[derive(Deserialize)]
struct Location {
    latitude: Option<f64>,
    longitude: Option<f64>,
    accuracy_radius: Option<u16>,
}

impl Geo for GeoDatabases {
    /// An address that no database can answer for is nowhere, since no login may stop the projector.
    fn locate(&self, ip: IpAddr) -> Place {
        let records =
            self.0.iter().filter_map(|reader| reader.lookup(ip).and_then(|found| found.decode::<Record>()).ok()?);
        let record = records.fold(Record::default(), |known, more| Record {
            country: known.country.or(more.country),
            location: known.location.or(more.location),
            autonomous_system_number: known.autonomous_system_number.or(more.autonomous_system_number),
        });
        let coordinates = record.location.and_then(|at| {
            let accuracy_km = at.accuracy_radius.unwrap_or_default().into();
            Some(Coordinates { latitude: at.latitude?, longitude: at.longitude?, accuracy_km })
        });
        let country = record.country.and_then(|country| country.iso_code).filter(|code| !code.is_empty());
        Place {
            country: country.map(|code| code.to_ascii_uppercase()),
            asn: record.autonomous_system_number,
            coordinates,
        }
    }
}
