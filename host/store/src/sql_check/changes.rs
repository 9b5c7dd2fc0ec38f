//! What it means for a handler that a statement's description has changed.

use std::fmt;

use tokio_postgres::types::{self, Type};

use super::Kind;
use super::describe::Description;

/// The worst change, if there is one.
pub(super) fn between(old: &Description, new: &Description) -> Option<(Kind, String)> {
    let mut changes = Vec::new();
    for (index, (name, was)) in old.columns.iter().enumerate() {
        changes.push(match new.columns.get(index).filter(|(other, _)| other == name) {
            Some((_, is)) if is.name == was.name => continue,
            Some((_, is)) => (
                if is.family == was.family { Kind::Widened } else { Kind::Changed },
                format!("its column {name} changes from {was} to {is}"),
            ),
            None if new.columns.iter().any(|(other, _)| other == name) => {
                (Kind::Changed, format!("its column {name} moves"))
            }
            None => (Kind::Changed, format!("its result loses the column {name}")),
        });
    }
    for (name, _) in new.columns.iter().skip(old.columns.len()) {
        changes.push((Kind::Widened, format!("its result gains the column {name}")));
    }
    for ((was, is), number) in old.params.iter().zip(&new.params).zip(1..) {
        if was.family != is.family {
            changes.push((
                Kind::Changed,
                format!("its parameter ${number} changes from {was} to {is}"),
            ));
        }
    }
    changes.into_iter().min_by_key(|(kind, _)| *kind)
}

#[derive(Clone)]
pub(super) struct ValueType {
    name: String,
    /// A guest gets the same kind of value for each type of a family.
    family: String,
}

impl ValueType {
    pub fn of(ty: &Type) -> Self {
        let family = match ty.kind() {
            types::Kind::Enum(_) => "text".to_owned(),
            types::Kind::Domain(base) => Self::of(base).family,
            types::Kind::Array(element) => format!("_{}", Self::of(element).family),
            _ => return Self::named(ty.name()),
        };
        Self { name: ty.name().to_owned(), family }
    }

    pub fn named(name: &str) -> Self {
        let element = name.trim_start_matches('_');
        let family = match element {
            "int2" | "int4" => "int8",
            "float4" => "float8",
            "varchar" | "bpchar" | "citext" | "name" => "text",
            "jsonb" => "json",
            other => other,
        };
        Self { name: name.to_owned(), family: name.replace(element, family) }
    }
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
