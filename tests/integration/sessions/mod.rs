//! What a handler can do with a session.

pub mod bulk;
pub mod contexts;
pub mod messages;
pub mod sql_text;
pub mod streams;
pub mod tenants;
pub mod transactions;
