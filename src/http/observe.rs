//! What surrounds every request: its count and its log line.

use actix_web::{HttpRequest, HttpResponse};

use crate::app::App;

pub(super) async fn around(app: &App, http: &HttpRequest, answer: impl Future<Output = HttpResponse>) -> HttpResponse {
    let response = answer.await;
    let status = response.status().as_u16();
    app.metrics.count_response(status);
    // Neither the path nor the query is logged: they can hold names, codes and tokens.
    tracing::debug!(method = %http.method(), status, "answered");
    response
}
