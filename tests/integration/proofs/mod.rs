//! Short runs of the model test and the torture run.

mod model;
mod torture;
