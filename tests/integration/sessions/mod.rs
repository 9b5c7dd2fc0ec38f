//! What a handler can do with a session.

mod bulk;
mod contexts;
mod messages;
mod options;
mod sql_text;
mod streams;
mod tenants;
mod transactions;
