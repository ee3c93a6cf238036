//! Okta's own APIs, below `/api/v1`.

use std::sync::Arc;

use actix_web::HttpResponse;

use crate::{
    app::{App, Site},
    http::Request,
};

pub async fn serve(
    _app: &Arc<App>,
    _site: &Arc<Site>,
    _path: &str,
    _request: &mut Request<'_>,
) -> Option<HttpResponse> {
    None
}
