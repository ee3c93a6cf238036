//! The rules of what people do to their own accounts.
