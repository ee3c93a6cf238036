//! Looks addresses up in a database in MaxMind's format.

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use annalist_projections::search::{Coordinates, Geo, Place, Search};
use maxminddb::Reader;
use serde::Deserialize;

#[derive(clap::Args, Clone, Default)]
pub struct HistoryOptions {
    /// A MaxMind-format City or Country database, which gives logins a country and lets impossible travel be seen
    #[arg(long, env = "ANNALIST_GEO_DATABASE", value_name = "FILE")]
    pub geo_database: Option<PathBuf>,
}

/// Whatever folds the log must do this first, or its logins get no country.
pub fn configure(search: Search, options: &HistoryOptions) -> anyhow::Result<Search> {
    Ok(match &options.geo_database {
        Some(path) => search.with_geo(Arc::new(GeoDatabase::open(path).map_err(anyhow::Error::msg)?)),
        None => search,
    })
}

pub struct GeoDatabase(Reader<Vec<u8>>);

/// The part of a City or Country record that is used.
#[derive(Default, Deserialize)]
struct Record {
    country: Option<Country>,
    location: Option<Location>,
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

impl GeoDatabase {
    pub fn open(path: &Path) -> Result<Self, String> {
        let reader = Reader::open_readfile(path);
        reader.map(Self).map_err(|error| format!("cannot read {} as a MaxMind database: {error}", path.display()))
    }
}

impl Geo for GeoDatabase {
    /// An address that the database cannot answer for is nowhere, since no login may stop the projector.
    fn locate(&self, ip: IpAddr) -> Place {
        let record: Record = self.0.lookup(ip).and_then(|found| found.decode()).ok().flatten().unwrap_or_default();
        let coordinates = record.location.and_then(|at| {
            let accuracy_km = at.accuracy_radius.unwrap_or_default().into();
            Some(Coordinates { latitude: at.latitude?, longitude: at.longitude?, accuracy_km })
        });
        let country = record.country.and_then(|country| country.iso_code).filter(|code| !code.is_empty());
        Place { country: country.map(|code| code.to_ascii_uppercase()), coordinates }
    }
}
