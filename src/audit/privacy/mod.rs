//! Erasure, legal holds, and all that is held about a person.

use std::sync::Arc;

use crate::{app::App, server::Tasks};

pub fn start(_app: &Arc<App>, _tasks: &mut Tasks) {}
