//! A server that stands in for the eID services, for tests and the demo.
