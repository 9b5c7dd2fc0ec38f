//! Short runs of the model test and the torture run.

pub mod model;
pub mod torture;
