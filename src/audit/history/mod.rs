//! Searching, summarising and exporting events and login history.
