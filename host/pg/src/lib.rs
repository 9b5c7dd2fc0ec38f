//! How txhost talks to PostgreSQL. Nothing here knows of sessions, guests or HTTP.

#![allow(missing_docs, reason = "only txhost uses this crate, and most names need no doc")]

pub mod budget;
pub mod cluster;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
pub mod pem;
pub mod text;
pub mod wire;
