//! The doctor and shell completions.
