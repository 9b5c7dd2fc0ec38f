//! The integration tests: the real `txhost` command, real guests and real PostgreSQL.
//!
//! The folders mirror the product, and each test is one scenario. What two files share is in
//! `support`: no test file imports from another.

#[macro_use]
mod support;

mod cli;
mod cluster;
mod commit;
mod deploys;
mod examples;
mod http;
mod jobs;
mod observe;
mod proofs;
mod runtime;
mod sdks;
mod sessions;
mod values;
