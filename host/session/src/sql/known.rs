//! Remembers what recent statements' texts showed, as most are run again and again.

use std::cell::RefCell;
use std::sync::Arc;

use hashlink::LruCache;

use super::{Traits, classify};
use crate::Error;

/// For each thread.
const MOST_STATEMENTS: usize = 256;
const LONGEST_SQL: usize = 4 << 10;

type Known = (Arc<str>, Traits);

thread_local! {
    static KNOWN: RefCell<LruCache<Arc<str>, Known>> = RefCell::new(LruCache::new(MOST_STATEMENTS));
}

/// As `classify`, with a shared copy of the text.
pub fn look_up(sql: &str) -> Result<Known, Error> {
    if sql.len() > LONGEST_SQL {
        return classify(sql).map(|traits| (sql.into(), traits));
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
