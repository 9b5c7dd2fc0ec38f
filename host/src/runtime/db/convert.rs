//! Between the WIT's data types and the session's.

use txhost_pg::cluster::Role;
use txhost_pg::wire::{Array, Dimension, Rows, Scalar, ServerMessage, Value};
use txhost_session::{AtomicMode, ErrorKind, Isolation, Summary};

use crate::runtime::bindings::wit;

/// Converts both ways between enums with the same cases.
macro_rules! mirror {
    ($ours:ident, $theirs:ident: $($case:ident),*) => {
        impl From<wit::$theirs> for $ours {
            fn from(value: wit::$theirs) -> Self {
                match value { $(wit::$theirs::$case => Self::$case,)* }
            }
        }

        impl From<$ours> for wit::$theirs {
            fn from(value: $ours) -> Self {
                match value { $($ours::$case => Self::$case,)* }
            }
        }
    };
}

mirror!(Role, Role: Master, Replica);
mirror!(Isolation, Isolation: ReadCommitted, RepeatableRead, Serializable);
mirror!(AtomicMode, AtomicMode: Commit, Rollback, Append, Raise);
mirror!(ErrorKind, ErrorKind: Database, Unavailable, Denied, Invalid, Limit);

/// Converts scalars both ways. The listed cases have one field, which needs no conversion.
macro_rules! mirror_scalars {
    ($($ours:ident = $theirs:ident),*) => {
        impl From<wit::Scalar> for Scalar {
            fn from(scalar: wit::Scalar) -> Self {
                match scalar {
                    $(wit::Scalar::$theirs(value) => Self::$ours(value),)*
                    wit::Scalar::Null => Self::Null,
                    wit::Scalar::Uuid((high, low)) => Self::Uuid(high, low),
                    wit::Scalar::Interval(wit::Interval { months, days, microseconds }) => {
                        Self::Interval { months, days, microseconds }
                    }
                }
            }
        }

        impl From<Scalar> for wit::Scalar {
            fn from(scalar: Scalar) -> Self {
                match scalar {
                    $(Scalar::$ours(value) => Self::$theirs(value),)*
                    Scalar::Null => Self::Null,
                    Scalar::Uuid(high, low) => Self::Uuid((high, low)),
                    Scalar::Interval { months, days, microseconds } => {
                        Self::Interval(wit::Interval { months, days, microseconds })
                    }
                }
            }
        }
    };
}

mirror_scalars! {
    Bool = Boolean, Int = Integer, Real = Real, Double = Double, Numeric = Numeric, Text = Text,
    Bytes = Bytes, Json = Json, Date = Date, Time = Time, Timestamp = Timestamp,
    TimestampTz = Timestamptz, Raw = Raw
}

pub(super) fn convert_all<A: Into<B>, B>(items: Vec<A>) -> Vec<B> {
    items.into_iter().map(Into::into).collect()
}

impl From<wit::Value> for Value {
    fn from(value: wit::Value) -> Self {
        match value {
            wit::Value::Scalar(scalar) => Self::Scalar(scalar.into()),
            wit::Value::Array(array) => {
                let axes = array
                    .dimensions
                    .iter()
                    .map(|axis| Dimension { length: axis.length, lower_bound: axis.lower_bound });
                Self::Array(Box::new(Array {
                    dimensions: axes.collect(),
                    elements: convert_all(array.elements),
                }))
            }
        }
    }
}

impl From<Value> for wit::Value {
    fn from(value: Value) -> Self {
        match value {
            Value::Scalar(scalar) => Self::Scalar(scalar.into()),
            Value::Array(array) => {
                let axes = array.dimensions.iter().map(|axis| wit::Dimension {
                    length: axis.length,
                    lower_bound: axis.lower_bound,
                });
                Self::Array(wit::Array {
                    dimensions: axes.collect(),
                    elements: convert_all(array.elements),
                })
            }
        }
    }
}

impl From<Rows> for wit::ResultSet {
    fn from(rows: Rows) -> Self {
        let columns = rows.columns.iter().map(|column| wit::Column {
            name: column.name.clone(),
            type_name: column.type_name().into(),
        });
        Self {
            columns: columns.collect(),
            cells: convert_all(rows.cells),
            row_count: rows.count,
            rows_affected: rows.affected,
        }
    }
}

impl From<ServerMessage> for wit::Notice {
    fn from(notice: ServerMessage) -> Self {
        let field = |code| notice.field(code).map(str::to_owned);
        Self {
            severity: notice.severity().into(),
            sqlstate: notice.code().into(),
            message: notice.text().into(),
            detail: field('D'),
            hint: field('H'),
            context: field('W'),
        }
    }
}

impl From<Summary> for wit::SessionState {
    fn from(summary: Summary) -> Self {
        let Summary { in_transaction, failed, savepoint_depth, isolation, statements, .. } =
            summary;
        Self {
            in_transaction,
            failed,
            savepoint_depth,
            isolation: isolation.map(Into::into),
            statements,
        }
    }
}
