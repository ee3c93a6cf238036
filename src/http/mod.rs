//! HTTP: finds what a request is for, and turns answers into responses.

pub mod admin;
mod health;
mod request;

use std::sync::Arc;

use actix_web::{
    HttpRequest, HttpResponse,
    http::header::{self, HeaderValue},
    web,
};

pub use self::request::Request;
use crate::app::App;

pub struct Service {
    app: Arc<App>,
}

impl Service {
    pub fn new(app: Arc<App>) -> anyhow::Result<Self> {
        Ok(Self { app })
    }
}

pub async fn serve(service: web::Data<Service>, http: HttpRequest, payload: web::Payload) -> HttpResponse {
    let app = &service.app;
    let mut request = Request::new(app, &http, payload);
    let path = http.path();
    let mut response = match path.strip_prefix("/admin/v1") {
        Some(rest) => admin::serve(app, &mut request, rest).await,
        None => health::serve(app, path).await.unwrap_or_else(|| HttpResponse::NotFound().finish()),
    };
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    app.metrics.count_response(response.status().as_u16());
    response
}
