//! The second factor of a flow.

use serde::{Deserialize, Serialize};

use super::Flow;
use crate::oauth::{Error, Params, Step};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum FactorStage {}

impl Flow<'_> {
    pub(super) async fn take_factor(&mut self, stage: FactorStage, _form: &Params) -> Result<Step, Error> {
        match stage {}
    }
}
