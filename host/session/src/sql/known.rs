//! Remembers what recent statements' texts showed, as most are run again and again.

use std::cell::RefCell;
use std::sync::Arc;

use hashlink::LruCache;

use super::{Classification, classify};
use crate::Error;

/// For each thread.
const MAX_STATEMENTS: usize = 256;
const MAX_SQL_BYTES: usize = 4 << 10;

type Known = (Arc<str>, Classification);

thread_local! {
    static KNOWN: RefCell<LruCache<Arc<str>, Known>> = RefCell::new(LruCache::new(MAX_STATEMENTS));
}

/// As `classify`, with a shared copy of the text.
pub fn look_up(sql: &str) -> Result<Known, Error> {
    if sql.len() > MAX_SQL_BYTES {
        return classify(sql).map(|class| (sql.into(), class));
    }
    KNOWN.with_borrow_mut(|known| {
        if let Some(entry) = known.get(sql) {
            return Ok(entry.clone());
        }
        let entry = (Arc::<str>::from(sql), classify(sql)?);
        known.insert(entry.0.clone(), entry.clone());
        Ok(entry)
    })
}
