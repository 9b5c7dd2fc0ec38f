//! What the codecs need to know of a type, and how it is looked up.

use std::collections::HashMap;
use std::sync::Arc;

use postgres_protocol::Oid;
use tokio_postgres::types::{Kind, Type as Builtin};

use super::frames::BadMessage;

/// Looks up an array of OIDs, giving a [`TypeRow`] for each. `rngmultitypid` is read through JSON,
/// as servers before 14 lack that column.
pub(super) const LOOK_UP: &str = "
    SELECT t.oid, typname, typtype, typbasetype, CASE WHEN typlen = -1 THEN typelem ELSE 0 END, typdelim,
        typsend::pg_catalog.oid <> 0 AND typreceive::pg_catalog.oid <> 0,
        pg_catalog.array_to_string(ARRAY(
            SELECT atttypid FROM pg_catalog.pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped
            UNION SELECT rngsubtype FROM pg_catalog.pg_range r
            WHERE t.oid IN (rngtypid, (pg_catalog.to_jsonb(r) ->> 'rngmultitypid')::pg_catalog.oid)), ' ')
    FROM pg_catalog.pg_type t WHERE t.oid = ANY ($1)";

/// How deep types may be built on one another.
pub(super) const MAX_LEVELS: usize = 32;

/// A PostgreSQL type, as far as the codecs need to know it.
#[derive(Clone)]
pub(super) struct Type {
    pub oid: Oid,
    pub name: String,
    /// The type itself, or what a domain is built on, if PostgreSQL has that built in.
    pub base: Option<Builtin>,
    /// The type holds any text, or is an enum.
    pub is_textual: bool,
    /// The type and all of its parts can be sent in binary.
    pub has_binary: bool,
    /// What separates values of this type in an array's text.
    pub delimiter: char,
    /// The element type of an array, or of a domain on an array.
    pub element: Option<Arc<Type>>,
}

impl Type {
    pub fn builtin(oid: Oid) -> Option<Arc<Self>> {
        let ty = Builtin::from_oid(oid)?;
        let element = match ty.kind() {
            Kind::Array(element) => Self::builtin(element.oid()),
            _ => None,
        };
        Some(Arc::new(Self {
            oid,
            name: ty.name().to_owned(),
            is_textual: matches!(
                ty,
                Builtin::TEXT
                    | Builtin::VARCHAR
                    | Builtin::BPCHAR
                    | Builtin::NAME
                    | Builtin::UNKNOWN
                    | Builtin::XML
            ),
            // The binary form of xml has an encoding of its own, which its declaration can change.
            has_binary: !matches!(ty, Builtin::ACLITEM | Builtin::GTS_VECTOR | Builtin::XML)
                && element.as_ref().is_none_or(|element| element.has_binary),
            delimiter: if ty == Builtin::BOX { ';' } else { ',' },
            element,
            base: Some(ty),
        }))
    }

    pub fn is(&self, builtin: Builtin) -> bool {
        self.base == Some(builtin)
    }

    /// Whether the type is `money`, or an array of `money`.
    pub fn holds_money(&self) -> bool {
        self.element.as_deref().unwrap_or(self).is(Builtin::MONEY)
    }
}

/// Which types the guest wants in their text form, although they have a binary one.
#[derive(Clone, Copy, Default)]
pub struct AsText {
    pub money: bool,
    /// Every type that the codec would leave as bytes.
    pub raw: bool,
    /// Every type, with an array as one text.
    pub all: bool,
}

/// A type as the catalog has it, with the oids of the types that it is built on.
pub(super) struct TypeRow {
    ty: Type,
    domain_of: Oid,
    element: Oid,
    fields: Vec<Oid>,
}

impl TypeRow {
    pub fn read(cells: &[&str]) -> Result<(Oid, Self), BadMessage> {
        let &[oid, name, kind, domain_of, element, delimiter, has_binary, fields] = cells else {
            return Err(BadMessage);
        };
        let number = |text: &str| text.parse::<Oid>().map_err(|_| BadMessage);
        let ty = Type {
            oid: number(oid)?,
            name: name.to_owned(),
            base: None,
            is_textual: kind == "e" || name == "citext",
            has_binary: has_binary == "t",
            delimiter: delimiter.chars().next().unwrap_or(','),
            element: None,
        };
        let fields = fields.split_whitespace().map(number).collect::<Result<_, _>>()?;
        Ok((ty.oid, Self { ty, domain_of: number(domain_of)?, element: number(element)?, fields }))
    }

    fn parts(&self) -> impl Iterator<Item = Oid> {
        self.fields.iter().copied().chain([self.domain_of, self.element]).filter(|oid| *oid != 0)
    }
}

/// The types that are not built in, as far as they have been looked up.
#[derive(Default)]
pub(super) struct Types(HashMap<Oid, Arc<Type>>);

impl Types {
    pub fn get(&self, oid: Oid) -> Option<Arc<Type>> {
        Type::builtin(oid).or_else(|| self.0.get(&oid).cloned())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Adds the types in `rows` whose parts are known. Returns the OIDs, among those parts and
    /// `wanted`, that have yet to be looked up.
    pub fn learn(
        &mut self,
        rows: &HashMap<Oid, TypeRow>,
        wanted: impl Iterator<Item = Oid>,
    ) -> Vec<Oid> {
        for _ in 0..MAX_LEVELS {
            let before = self.len();
            for (oid, row) in rows {
                if let Some(ty) = self.build(row) {
                    self.0.entry(*oid).or_insert_with(|| Arc::new(ty));
                }
            }
            if self.len() == before {
                break;
            }
        }
        let needed = wanted.chain(rows.values().flat_map(TypeRow::parts));
        needed.filter(|oid| !rows.contains_key(oid) && self.get(*oid).is_none()).collect()
    }

    fn build(&self, row: &TypeRow) -> Option<Type> {
        let mut ty = row.ty.clone();
        for part in row.parts() {
            ty.has_binary &= self.get(part)?.has_binary;
        }
        Some(match self.get(row.domain_of) {
            Some(base) => Type { oid: ty.oid, name: ty.name, ..Type::clone(&base) },
            None => Type { element: self.get(row.element), ..ty },
        })
    }
}
