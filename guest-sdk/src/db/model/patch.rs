//! A field of a partial update.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Deserialize, Deserializer, Visitor};

/// A field that a request may leave out. With `Patch<Option<T>>`, absent and null differ.
///
/// Mark the struct `#[serde(default)]`. Without that an absent field is an error, and never a null.
///
/// ```
/// use txhost_sdk::db::Patch;
///
/// #[derive(Default, serde::Deserialize)]
/// #[serde(default)]
/// struct Changes {
///     note: Patch<Option<String>>,
/// }
///
/// let note = |json| serde_json::from_str::<Changes>(json).unwrap().note;
/// assert_eq!(note("{}"), Patch::Absent);
/// assert_eq!(note(r#"{"note": null}"#), Patch::Set(None));
///
/// #[derive(serde::Deserialize)]
/// struct Forgetful {
///     note: Patch<Option<String>>,
/// }
/// assert!(serde_json::from_str::<Forgetful>("{}").is_err());
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Patch<T> {
    /// Leave the field as it is.
    #[default]
    Absent,
    /// Set the field.
    Set(T),
}

impl<T> Patch<T> {
    /// Sets `field`, unless absent.
    pub fn apply(self, field: &mut T) {
        if let Self::Set(value) = self {
            *field = value;
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Patch<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // Asking for `T` directly would let serde fill an absent `Option` with `None`.
        input.deserialize_newtype_struct("Patch", Present(PhantomData))
    }
}

struct Present<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for Present<T> {
    type Value = Patch<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, input: D) -> Result<Patch<T>, D::Error> {
        T::deserialize(input).map(Patch::Set)
    }
}
