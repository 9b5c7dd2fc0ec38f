//! What a session does with models. Each operation is one round trip, and none is hidden.

use std::collections::HashMap;

use super::table::Binder;
use super::{ChildOf, Model};
use crate::db::{Array, Error, Result, Rows, Session, Value};

impl Session {
    /// The row with this key.
    pub async fn get<M: Model>(&self, key: impl Into<M::Key>) -> Result<Option<M>> {
        self.execute(&M::TABLE.select(), M::key_values(key.into())?).await?.one_or_none()
    }

    /// As [`get`](Self::get), and locks the row until the transaction ends.
    pub async fn get_for_update<M: Model>(&self, key: impl Into<M::Key>) -> Result<Option<M>> {
        self.execute(&(M::TABLE.select() + " for update"), M::key_values(key.into())?)
            .await?
            .one_or_none()
    }

    /// Inserts a row, and returns it as stored, with its generated columns.
    pub async fn add<M: Model>(&self, model: &M) -> Result<M> {
        self.execute(&M::TABLE.insert(), written(model)?).await?.one()
    }

    /// Inserts rows in one round trip, and returns them as stored, in order.
    pub async fn add_all<M: Model>(&self, models: &[M]) -> Result<Vec<M>> {
        let sets = models.iter().map(written).collect::<Result<Vec<_>>>()?;
        self.execute_many(&M::TABLE.insert(), sets).await?.all()
    }

    /// Writes the whole row, inserting it if its key is new, and returns it as stored.
    pub async fn merge<M: Model>(&self, model: &M) -> Result<M> {
        let mut binder = Binder::default();
        let sql = M::TABLE.merge(&model.values()?, &mut binder);
        self.write::<M>(&sql, binder).await?.one()
    }

    /// Writes only the fields that `change` changes, and sends nothing if it changes none.
    ///
    /// After a write, `model` is the row as stored.
    pub async fn update<M: Model>(&self, model: &mut M, change: impl FnOnce(&mut M)) -> Result {
        let old = model.values()?;
        change(model);
        let mut binder = Binder::default();
        if let Some(sql) = M::TABLE.update(&old, &model.values()?, &mut binder) {
            *model = self.write::<M>(&sql, binder).await?.one()?;
        }
        Ok(())
    }

    /// Deletes the row.
    pub async fn delete<M: Model>(&self, model: &M) -> Result {
        let mut binder = Binder::default();
        let sql = M::TABLE.delete(&model.values()?, &mut binder);
        self.write::<M>(&sql, binder).await.map(drop)
    }

    /// Reads the row again.
    pub async fn refresh<M: Model>(&self, model: &mut M) -> Result {
        *model = self.execute(&M::TABLE.select(), key(model)?).await?.one()?;
        Ok(())
    }

    /// The children of each of `parents`, in their order, from one statement.
    pub async fn children<C: ChildOf<P>, P: Model>(&self, parents: &[P]) -> Result<Vec<Vec<C>>> {
        let keys = parents.iter().map(key).collect::<Result<Vec<_>>>()?;
        let array =
            |part| Array::of(keys.iter().filter_map(|key| key.get(part).cloned()).collect());
        let arrays = (0..C::FOREIGN_KEY.len()).map(|part| Ok(Value::Array(Box::new(array(part)?))));
        let rows = self
            .execute(&C::TABLE.select_children(C::FOREIGN_KEY), arrays.collect::<Result<Vec<_>>>()?)
            .await?;
        let mut families: HashMap<String, Vec<_>> = HashMap::new();
        for row in rows {
            let parent = C::FOREIGN_KEY
                .iter()
                .map(|index| row.get(*index))
                .collect::<Result<Vec<Value>>>()?;
            families.entry(identity(&parent)).or_default().push(row);
        }
        let family = |key: &Vec<Value>| {
            families.get(&identity(key)).into_iter().flatten().cloned().map(C::from_row).collect()
        };
        keys.iter().map(family).collect()
    }

    /// Runs a statement that must meet its row.
    async fn write<M: Model>(&self, sql: &str, binder: Binder) -> Result<Rows> {
        let (rows, table) = (self.execute(sql, binder.0).await?, M::TABLE.name);
        match (rows.rows_affected(), M::TABLE.version()) {
            (0, Some(_)) => Err(Error::invalid(
                "lost-update",
                format!("the row of {table} has changed or gone since it was read; read it again"),
            )),
            (0, None) => Err(Error::invalid("no-row", format!("{table} has no row with this key"))),
            _ => Ok(rows),
        }
    }
}

fn key<M: Model>(model: &M) -> Result<Vec<Value>> {
    Ok(M::TABLE.pick(model.values()?, |field| field.key))
}

fn written<M: Model>(model: &M) -> Result<Vec<Value>> {
    Ok(M::TABLE.pick(model.values()?, |field| !field.generated))
}

/// A key's JSON form is the same whether it came from a Rust field or from a column.
fn identity(key: &[Value]) -> String {
    serde_json::to_string(key).unwrap_or_default()
}
