//! What load balancers and monitors ask.

use actix_web::HttpResponse;
use annalist_events::{Error, store::Append};
use serde_json::json;

use crate::app::App;

pub(super) const PATHS: [&str; 3] = ["/health/live", "/health/ready", "/metrics"];

/// An empty append goes through the queue, the head lock and a commit, as a real one would.
async fn check_ready(app: &App) -> Result<(), Error> {
    app.log.catch_up().await?;
    app.directory.sites().await?;
    if app.config.read_only { Ok(()) } else { app.journal.append(Append::default()).await.map(drop) }
}

pub(super) async fn serve(app: &App, path: &str) -> HttpResponse {
    match path {
        "/health/live" => HttpResponse::Ok().json(json!({ "status": "live" })),
        "/health/ready" => match check_ready(app).await {
            Ok(()) => HttpResponse::Ok().json(json!({ "status": "ready" })),
            Err(error) => {
                tracing::warn!(%error, "not ready");
                HttpResponse::ServiceUnavailable().json(json!({ "status": "unready" }))
            }
        },
        _ => HttpResponse::Ok()
            .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
            .body(app.metrics.render(app)),
    }
}
