//! Tests of self_service.
