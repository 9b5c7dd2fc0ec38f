//! The fixtures that test files share.

pub mod app;
pub mod literals;
