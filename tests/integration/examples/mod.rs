//! The projects in `examples/` do what they promise.

mod orders;
mod orders_interpreted;
mod tenants;
