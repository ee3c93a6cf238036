//! Okta's own APIs, below `/api/v1`.

use actix_web::HttpResponse;

use crate::{
    app::Site,
    http::{Request, Service},
};

pub async fn serve(_service: &Service, _site: &Site, _request: &mut Request<'_>, _path: &str) -> Option<HttpResponse> {
    None
}
