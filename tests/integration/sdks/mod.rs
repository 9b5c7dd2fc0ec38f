//! The Rust, Python and JavaScript SDKs, and the harness for users' own tests.

pub mod harness;
pub mod languages;
pub mod rust_models;
