//! The modules of the OpenID Foundation's conformance suite, as tests of the same names.
