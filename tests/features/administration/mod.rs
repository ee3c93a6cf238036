//! Tests of administration.
