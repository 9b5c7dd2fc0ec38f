//! The SQL for a model's table.

use crate::db::Value;

#[doc(hidden)]
pub struct Table {
    /// Quoted, and with its schema if that is fixed.
    pub name: &'static str,
    pub fields: &'static [Field],
}

#[doc(hidden)]
pub struct Field {
    /// Quoted.
    pub column: &'static str,
    pub key: bool,
    pub generated: bool,
    pub version: bool,
}

/// A statement being written, with its parameters so far.
#[derive(Default)]
pub(super) struct Binder(pub Vec<Value>);

impl Binder {
    fn bind(&mut self, value: &Value) -> String {
        self.0.push(value.clone());
        format!("${}", self.0.len())
    }

    /// `column = $n` for each pair.
    fn equate<'a>(&mut self, pairs: impl Iterator<Item = (&'a Field, &'a Value)>) -> Vec<String> {
        pairs.map(|(field, value)| format!("{} = {}", field.column, self.bind(value))).collect()
    }
}

fn columns<'a>(fields: impl Iterator<Item = &'a Field>) -> String {
    fields.map(|field| field.column).collect::<Vec<_>>().join(", ")
}

impl Table {
    pub const fn key_length(&self) -> usize {
        let (mut fields, mut length) = (self.fields, 0);
        while let [field, rest @ ..] = fields {
            (fields, length) = (rest, length + field.key as usize);
        }
        length
    }

    fn all(&self) -> String {
        columns(self.fields.iter())
    }

    fn keys(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| field.key)
    }

    pub(super) fn version(&self) -> Option<&Field> {
        self.fields.iter().find(|field| field.version)
    }

    /// Those of a row's values whose fields are `wanted`.
    pub(super) fn pick(&self, row: Vec<Value>, wanted: fn(&Field) -> bool) -> Vec<Value> {
        self.fields
            .iter()
            .zip(row)
            .filter(|(field, _)| wanted(field))
            .map(|(_, value)| value)
            .collect()
    }

    /// Takes the key's values.
    pub(super) fn select(&self) -> String {
        let conditions: Vec<_> = self
            .keys()
            .zip(1..)
            .map(|(field, place)| format!("{} = ${place}", field.column))
            .collect();
        format!("select {} from {} where {}", self.all(), self.name, conditions.join(" and "))
    }

    /// Takes an array for each column of the foreign key.
    pub(super) fn select_children(&self, foreign_key: &[usize]) -> String {
        let fields = || foreign_key.iter().map(|index| &self.fields[*index]);
        let mut conditions: Vec<_> = fields()
            .zip(1..)
            .map(|(field, place)| format!("{} = any(${place})", field.column))
            .collect();
        if foreign_key.len() > 1 {
            // The conditions above give the arrays their types; this one pairs their elements.
            conditions.push(format!(
                "({}) in (select * from unnest({}))",
                columns(fields()),
                places(foreign_key.len())
            ));
        }
        format!(
            "select {} from {} where {} order by {}",
            self.all(),
            self.name,
            conditions.join(" and "),
            columns(self.keys())
        )
    }

    fn written(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| !field.generated)
    }

    /// Takes the values that are not generated.
    pub(super) fn insert(&self) -> String {
        let values = places(self.written().count());
        format!(
            "insert into {} ({}) values ({values}) returning {}",
            self.name,
            columns(self.written()),
            self.all()
        )
    }

    /// Finds `row` as it was read: by its key, and its version if it has one.
    fn identify(&self, row: &[Value], binder: &mut Binder) -> String {
        binder
            .equate(self.fields.iter().zip(row).filter(|(field, _)| field.key || field.version))
            .join(" and ")
    }

    pub(super) fn delete(&self, row: &[Value], binder: &mut Binder) -> String {
        format!("delete from {} where {}", self.name, self.identify(row, binder))
    }

    /// `None` if nothing that may be written has changed.
    pub(super) fn update(
        &self,
        old: &[Value],
        new: &[Value],
        binder: &mut Binder,
    ) -> Option<String> {
        let changed =
            self.fields.iter().zip(new).zip(old).filter(|((field, new), old)| {
                !field.generated && !field.version && !same(old, new)
            });
        let changes = binder.equate(changed.map(|(change, _)| change));
        (!changes.is_empty()).then(|| {
            format!(
                "update {} as target set {} where {} returning {}",
                self.name,
                self.assign(changes),
                self.identify(old, binder),
                self.all()
            )
        })
    }

    fn assign(&self, mut changes: Vec<String>) -> String {
        changes.extend(self.version().map(|field| format!("{0} = target.{0} + 1", field.column)));
        changes.join(", ")
    }

    pub(super) fn merge(&self, row: &[Value], binder: &mut Binder) -> String {
        let (name, all, written) = (self.name, self.all(), columns(self.written()));
        let values: Vec<_> = self
            .fields
            .iter()
            .zip(row)
            .filter(|(field, _)| !field.generated)
            .map(|(_, value)| binder.bind(value))
            .collect();
        let placed = || self.written().zip(&values);
        // Setting a key to itself is only for a row that has nothing else, so that it is still returned.
        let only_keys = self.written().all(|field| field.key);
        let changes = placed().filter(|(field, _)| !field.version && (only_keys || !field.key));
        let changes = self
            .assign(changes.map(|(field, place)| format!("{} = {place}", field.column)).collect());
        let current = placed()
            .find(|(field, _)| field.version)
            .map_or("true".to_owned(), |(field, place)| {
                format!("target.{} = {place}", field.column)
            });
        if self.keys().all(|field| !field.generated) {
            let (values, keys) = (values.join(", "), columns(self.keys()));
            return format!(
                "insert into {name} as target ({written}) values ({values}) on conflict ({keys}) do update set {changes} where {current} returning {all}"
            );
        }
        // A generated key is never written, so an insert cannot meet the row by conflicting with it.
        let key =
            self.fields.iter().zip(row).filter(|(field, _)| field.key).map(|(field, value)| {
                let place = placed()
                    .find(|(other, _)| other.column == field.column)
                    .map_or_else(|| binder.bind(value), |(_, place)| place.clone());
                format!("{} = {place}", field.column)
            });
        let (key, values) = (key.collect::<Vec<_>>().join(" and "), values.join(", "));
        format!(
            "with updated as (update {name} as target set {changes} where {key} and {current} returning {all}), \
             added as (insert into {name} ({written}) select {values} where not exists (select from {name} where {key}) returning {all}) \
             select * from updated union all select * from added"
        )
    }
}

fn places(count: usize) -> String {
    (1..=count).map(|place| format!("${place}")).collect::<Vec<_>>().join(", ")
}

/// Unlike `==`, this finds NaN unchanged.
fn same(old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Real(old), Value::Real(new)) => old.to_bits() == new.to_bits(),
        (Value::Double(old), Value::Double(new)) => old.to_bits() == new.to_bits(),
        _ => old == new,
    }
}
