//! A statement's parameters and columns, as the server describes them.

use std::sync::Arc;
use std::time::Instant;

use bytes::Buf;
use parking_lot::Mutex;
use postgres_protocol::Oid;

use super::frames::{BadMessage, take_text};
use super::types::{Type, Types};
use super::{AsText, Column};

/// A description as the server sends it, with the types still as OIDs.
#[derive(Default)]
pub(super) struct RawDescription {
    params: Vec<Oid>,
    columns: Vec<Field>,
}

struct Field {
    name: String,
    oid: Oid,
    /// In a portal's description, whether the column is sent as text.
    is_text: bool,
}

/// A statement's parameter types and result columns, with every type looked up.
pub struct Description {
    pub(super) params: Vec<Arc<Type>>,
    pub(super) columns: Arc<[Column]>,
    /// How many decimal places `money` has under `lc_monetary`, if a parameter needs that.
    pub(super) money_scale: Option<u8>,
    /// The catalog's generation when this description was made.
    pub(super) generation: u64,
    /// When the server last confirmed this description. `None` once an error has put it in doubt.
    pub(super) confirmed: Mutex<Option<Instant>>,
}

impl RawDescription {
    /// Reads a ParameterDescription by its length, as its 16-bit count can overflow.
    pub fn read_params(&mut self, body: &[u8]) -> Result<(), BadMessage> {
        let (oids, _) = body.get(2..).ok_or(BadMessage)?.as_chunks();
        self.params = oids.iter().copied().map(Oid::from_be_bytes).collect();
        Ok(())
    }

    /// Reads a RowDescription.
    pub fn read_columns(&mut self, mut body: &[u8]) -> Result<(), BadMessage> {
        for _ in 0..body.try_get_u16()? {
            let name = take_text(&mut body)?.into_owned();
            let (_table, _number, oid) =
                (body.try_get_u32()?, body.try_get_u16()?, body.try_get_u32()?);
            let (_size, _modifier, format) =
                (body.try_get_u16()?, body.try_get_u32()?, body.try_get_u16()?);
            self.columns.push(Field { name, oid, is_text: format == 0 });
        }
        Ok(())
    }

    pub fn oids(&self) -> impl Iterator<Item = Oid> {
        self.params.iter().copied().chain(self.columns.iter().map(|field| field.oid))
    }

    pub fn matches(&self, description: &Description) -> bool {
        self.params.iter().copied().eq(description.params.iter().map(|ty| ty.oid))
            && self.has_columns(&description.columns)
    }

    pub fn has_columns(&self, columns: &[Column]) -> bool {
        let known = columns.iter().map(|column| (&column.name, column.ty.oid));
        self.columns.iter().map(|field| (&field.name, field.oid)).eq(known)
    }

    /// Whether a portal sends each of `columns` in the format that its type is read in.
    pub fn has_formats_for(&self, columns: &[Column], as_text: AsText) -> bool {
        let wanted = columns.iter().map(|column| column.ty.is_read_as_text(as_text));
        self.columns.iter().map(|field| field.is_text).eq(wanted)
    }

    /// `None` if a type has yet to be looked up.
    pub fn columns(&self, types: &Types) -> Option<Arc<[Column]>> {
        let column =
            |field: &Field| Some(Column { name: field.name.clone(), ty: types.get(field.oid)? });
        self.columns.iter().map(column).collect()
    }

    /// `None` if a type or the scale of `money` has yet to be looked up.
    pub fn describe(
        &self,
        types: &Types,
        money_scale: Option<u8>,
        generation: u64,
    ) -> Option<Description> {
        let params: Vec<_> =
            self.params.iter().map(|oid| types.get(*oid)).collect::<Option<_>>()?;
        if money_scale.is_none() && params.iter().any(|ty| ty.holds_money()) {
            return None;
        }
        let (columns, confirmed) = (self.columns(types)?, Mutex::default());
        Some(Description { params, columns, money_scale, generation, confirmed })
    }
}
