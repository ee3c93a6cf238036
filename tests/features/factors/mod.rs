//! Tests of factors.
