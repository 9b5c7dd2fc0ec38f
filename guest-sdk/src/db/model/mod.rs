//! Structs that stand for the rows of one table.

mod operations;
mod patch;
mod table;

pub use patch::Patch;
pub use table::{Field, Table};

use super::{FromRow, Result, Value};

/// A struct that stands for a row of one table. Derive it.
///
/// ```
/// use txhost_sdk::prelude::*;
///
/// #[derive(Model)]
/// #[db(table = "orders", schema = "shop")]
/// struct Order {
///     #[db(key, generated)]
///     id: i64,
///     #[db(column = "customer_name")]
///     customer: String,
///     #[db(version)]
///     version: i32,
/// }
/// ```
///
/// A field whose type no column can hold does not compile:
///
/// ```compile_fail,E0277
/// #[derive(txhost_sdk::db::Model)]
/// #[db(table = "files")]
/// struct Upload {
///     #[db(key)]
///     id: i64,
///     file: std::fs::File,
/// }
/// ```
///
/// Nor does a version that is not an integer:
///
/// ```compile_fail,E0277
/// #[derive(txhost_sdk::db::Model)]
/// #[db(table = "notes")]
/// struct Note {
///     #[db(key)]
///     id: i64,
///     #[db(version)]
///     version: String,
/// }
/// ```
pub trait Model: FromRow {
    /// The key field's type, or a tuple of them in order.
    type Key;

    #[doc(hidden)]
    const TABLE: Table;

    /// One for each of the table's fields.
    #[doc(hidden)]
    fn values(&self) -> Result<Vec<Value>>;

    #[doc(hidden)]
    fn key_values(key: Self::Key) -> Result<Vec<Value>>;
}

/// A model whose `#[db(belongs_to = Parent)]` fields hold a parent's key.
#[diagnostic::on_unimplemented(
    note = "mark the fields that hold the parent's key with `#[db(belongs_to = {Parent})]`"
)]
pub trait ChildOf<Parent: Model>: Model {
    /// The positions of those fields.
    #[doc(hidden)]
    const FOREIGN_KEY: &'static [usize];
}

#[doc(hidden)]
#[diagnostic::on_unimplemented(message = "a version must be i16, i32 or i64, not `{Self}`")]
pub trait Version {}
impl Version for i16 {}
impl Version for i32 {}
impl Version for i64 {}
