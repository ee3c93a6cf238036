//! Proving the log: checkpoints, verification, evidence and rebuilds.

#[derive(clap::Args, Clone, Default)]
pub struct ProofOptions {}

pub async fn start(
    _app: &std::sync::Arc<crate::app::App>,
    _options: &ProofOptions,
    _tasks: &mut crate::server::Tasks,
) -> anyhow::Result<()> {
    Ok(())
}
