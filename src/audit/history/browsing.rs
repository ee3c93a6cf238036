//! Counts events, fetches them by position, and names the people in an answer.
