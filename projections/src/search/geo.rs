//! Where an address is, as far as a geolocation database knows.

use std::net::IpAddr;

const EARTH_RADIUS_KM: f64 = 6371.0;

pub trait Geo: Send + Sync {
    fn locate(&self, ip: IpAddr) -> Place;
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Place {
    /// ISO 3166-1 alpha-2, in capitals.
    pub country: Option<String>,
    /// The number of its autonomous system.
    pub asn: Option<u32>,
    pub coordinates: Option<Coordinates>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coordinates {
    pub latitude: f64,
    pub longitude: f64,
    pub accuracy_km: f64,
}

impl Coordinates {
    /// The great-circle distance, less what the inaccuracy of both ends could explain.
    pub fn least_km_to(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let arc = haversine(other.latitude - self.latitude) + narrowing * haversine(other.longitude - self.longitude);
        (2.0 * EARTH_RADIUS_KM * arc.sqrt().min(1.0).asin() - self.accuracy_km - other.accuracy_km).max(0.0)
    }
}
