//! The Rust, Python and JavaScript SDKs, and the harness for users' own tests.

mod harness;
mod interpreted;
mod rust_models;
mod rust_types;
