//! The fixtures that test files share. Those that the benchmark, the model test and the torture run
//! need too are in the `txhost_tests` library, and are re-exported here.

mod app;
mod browser;
mod certificates;
mod cluster;
mod curious;
#[macro_use]
mod interpreted;
mod literals;
mod projects;
mod raw_http;
#[macro_use]
mod released;
mod schemas;
mod site;
mod steps;
mod tenants;

pub use app::*;
pub use browser::*;
pub use certificates::*;
pub use cluster::*;
pub use curious::*;
pub use interpreted::*;
pub use literals::*;
pub use projects::*;
pub use raw_http::*;
pub use released::*;
pub use schemas::*;
pub use serde_json::{Value, json};
pub use site::*;
pub use steps::*;
pub use tenants::*;
pub use txhost_tests::*;
