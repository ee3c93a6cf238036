//! Tests of investigation.
