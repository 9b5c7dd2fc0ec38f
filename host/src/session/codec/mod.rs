//! Converts values to and from PostgreSQL's wire formats.

mod decode;
mod encode;
mod numeric;

use tokio_postgres::types::{Kind, Type};

pub(super) use decode::decode_row;
pub(super) use encode::{Param, encode_params};

/// The type that a domain is built on, or the type itself.
fn base(mut ty: &Type) -> &Type {
    while let Kind::Domain(inner) = ty.kind() {
        ty = inner;
    }
    ty
}

/// Whether the type's binary format is its text.
fn is_textual(ty: &Type) -> bool {
    matches!(
        *ty,
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::UNKNOWN | Type::XML
    ) || matches!(ty.kind(), Kind::Enum(_))
        || ty.name() == "citext"
}
