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

impl From<wit::Scalar> for Scalar {
    fn from(scalar: wit::Scalar) -> Self {
        match scalar {
            wit::Scalar::Null => Self::Null,
            wit::Scalar::Boolean(value) => Self::Bool(value),
            wit::Scalar::Integer(value) => Self::Int(value),
            wit::Scalar::Real(value) => Self::Real(value),
            wit::Scalar::Double(value) => Self::Double(value),
            wit::Scalar::Numeric(value) => Self::Numeric(value),
            wit::Scalar::Text(value) => Self::Text(value),
            wit::Scalar::Bytes(value) => Self::Bytes(value),
            wit::Scalar::Uuid((high, low)) => Self::Uuid(high, low),
            wit::Scalar::Json(value) => Self::Json(value),
            wit::Scalar::Date(value) => Self::Date(value),
            wit::Scalar::Time(value) => Self::Time(value),
            wit::Scalar::Timestamp(value) => Self::Timestamp(value),
            wit::Scalar::Timestamptz(value) => Self::TimestampTz(value),
            wit::Scalar::Interval(wit::Interval { months, days, microseconds }) => {
                Self::Interval { months, days, microseconds }
            }
            wit::Scalar::Raw(value) => Self::Raw(value),
        }
    }
}

impl From<Scalar> for wit::Scalar {
    fn from(scalar: Scalar) -> Self {
        match scalar {
            Scalar::Null => Self::Null,
            Scalar::Bool(value) => Self::Boolean(value),
            Scalar::Int(value) => Self::Integer(value),
            Scalar::Real(value) => Self::Real(value),
            Scalar::Double(value) => Self::Double(value),
            Scalar::Numeric(value) => Self::Numeric(value),
            Scalar::Text(value) => Self::Text(value),
            Scalar::Bytes(value) => Self::Bytes(value),
            Scalar::Uuid(high, low) => Self::Uuid((high, low)),
            Scalar::Json(value) => Self::Json(value),
            Scalar::Date(value) => Self::Date(value),
            Scalar::Time(value) => Self::Time(value),
            Scalar::Timestamp(value) => Self::Timestamp(value),
            Scalar::TimestampTz(value) => Self::Timestamptz(value),
            Scalar::Interval { months, days, microseconds } => {
                Self::Interval(wit::Interval { months, days, microseconds })
            }
            Scalar::Raw(value) => Self::Raw(value),
        }
    }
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
