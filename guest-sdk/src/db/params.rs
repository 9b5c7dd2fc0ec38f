//! A statement's parameters.

use super::{Result, ToValue, Value};
use crate::bindings::wit;

/// The values for `$1`, `$2`, …: `()`, a tuple of [`ToValue`]s, or a `Vec<Value>`.
#[diagnostic::on_unimplemented(
    note = "parameters go in a tuple, and one alone needs its comma: `(id,)`"
)]
pub trait Params {
    /// The values, in order.
    fn into_values(self) -> Result<Vec<Value>>;
}

pub(super) fn lower(params: impl Params) -> Result<Vec<wit::Value>> {
    params.into_values()?.into_iter().map(Value::lower).collect()
}

impl Params for Vec<Value> {
    fn into_values(self) -> Result<Vec<Value>> {
        Ok(self)
    }
}

/// Calls a macro for the tuples of every length from 16 down to 0.
macro_rules! for_each_tuple {
    ($apply:ident) => { for_each_tuple!($apply: A B C D E F G H I J K L M N O P); };
    ($apply:ident:) => { $apply!(); };
    ($apply:ident: $first:ident $($rest:ident)*) => {
        $apply!($first $($rest)*);
        for_each_tuple!($apply: $($rest)*);
    };
}
pub(super) use for_each_tuple;

macro_rules! tuple_params {
    ($($item:ident)*) => {
        impl<$($item: ToValue),*> Params for ($($item,)*) {
            #[allow(non_snake_case)]
            fn into_values(self) -> Result<Vec<Value>> {
                let ($($item,)*) = self;
                Ok(vec![$($item.to_value()?),*])
            }
        }
    };
}
for_each_tuple!(tuple_params);
