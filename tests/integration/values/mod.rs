//! PostgreSQL's values, on their way to a guest and back.

pub mod every_type;
pub mod json;
pub mod parameters;
