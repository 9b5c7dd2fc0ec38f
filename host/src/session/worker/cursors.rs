//! Streams. A cursor keeps the rows on the server and leaves the connection free between batches.

use tokio_postgres::Statement;

use super::Worker;
use super::flight::{Flight, Purpose};
use crate::session::command::{Answer, Work};
use crate::session::{Error, Reason};

pub(super) struct OpenCursor {
    pub id: u64,
    batch_size: u32,
    fetch: Option<Statement>,
}

impl Worker {
    pub(super) async fn open_cursor(
        &mut self,
        id: u64,
        declare: Work,
        batch_size: u32,
    ) -> Result<(), Error> {
        self.require_transactions("a stream")?;
        self.execute(Some(declare)).await?;
        self.cursors.push(OpenCursor { id, batch_size, fetch: None });
        Ok(())
    }

    pub(super) async fn fetch(&mut self, id: u64) -> Answer {
        let Some(index) = self.cursors.iter().position(|cursor| cursor.id == id) else {
            let message = "the stream ended with its transaction or savepoint; read it to its end first, or open it in a new context";
            return Err(Error::new(Reason::StreamEnded, message));
        };
        let cursor = &self.cursors[index];
        let sql = format!(
            "FETCH {} FROM txhost_cursor_{id}",
            cursor.batch_size.min(i32::MAX.cast_unsigned())
        );
        let fetched = self.execute(Some(Work::host(sql, cursor.fetch.clone()))).await?;
        if let Some(cursor) = self.cursors.get_mut(index) {
            cursor.fetch = fetched.statement;
        }
        Ok(fetched.rows)
    }

    pub(super) async fn close_cursor(&mut self, id: u64) {
        let was_open = self.cursors.extract_if(.., |cursor| cursor.id == id).count() > 0;
        // Otherwise the end of the transaction closes it.
        if was_open && self.copy.is_none() && self.transaction.check().is_ok() {
            let mut flight = Flight::default();
            flight.push_script(Purpose::Other, format!("CLOSE txhost_cursor_{id}"));
            let _ = self.land(flight).await;
        }
    }
}
