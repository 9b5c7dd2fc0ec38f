//! PostgreSQL's values, on their way to a guest and back.

mod every_type;
mod json;
mod parameters;
