//! Proving the log: checkpoints, verification, evidence and rebuilds.
