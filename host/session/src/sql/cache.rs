//! Remembers the classes of recent statements, as most are run again and again.

use std::cell::RefCell;
use std::sync::Arc;

use hashlink::LruCache;

use super::{Classification, classify};
use crate::Error;

/// Each thread has a cache of its own.
const MAX_STATEMENTS: usize = 256;
const MAX_SQL_BYTES: usize = 4 << 10;

type Classified = (Arc<str>, Classification);

thread_local! {
    static CACHE: RefCell<LruCache<Arc<str>, Classified>> =
        RefCell::new(LruCache::new(MAX_STATEMENTS));
}

/// As `classify`, with a shared copy of the text.
pub fn classify_cached(sql: &str) -> Result<Classified, Error> {
    if sql.len() > MAX_SQL_BYTES {
        return classify(sql).map(|class| (sql.into(), class));
    }
    CACHE.with_borrow_mut(|cache| {
        if let Some(entry) = cache.get(sql) {
            return Ok(entry.clone());
        }
        let entry = (Arc::<str>::from(sql), classify(sql)?);
        cache.insert(entry.0.clone(), entry.clone());
        Ok(entry)
    })
}
