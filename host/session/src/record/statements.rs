//! The distinct statements that a deployed version has run, until they are stored.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::RwLock;
use txhost_pg::wire::{Column, Replies};

use crate::call::Origin;
use crate::rules::Batch;
use crate::sql;

/// The limit for one version, both in memory and in the store.
pub const MAX_RECORDED_STATEMENTS: usize = 5000;
const MAX_BYTES: usize = 8 << 20;
const MAX_SQL_BYTES: usize = 64 << 10;

/// Collects a version's SQL, so that a later deploy can check it against the new schema.
#[derive(Default)]
pub struct StatementRecorder(RwLock<Entries>);

#[derive(Default)]
struct Entries {
    /// The statements that ran outside any tenant's schema, and then the ones that ran in a
    /// tenant's.
    texts: [HashSet<Box<str>>; 2],
    count: usize,
    bytes: usize,
    unstored: Vec<RecordedStatement>,
}

#[derive(Clone)]
pub struct RecordedStatement {
    pub sql: String,
    pub schema: Option<Arc<str>>,
    /// `None` if the guest did not read the statement's rows.
    pub columns: Option<Arc<[Column]>>,
}

impl StatementRecorder {
    /// Notes the guest's statements that succeeded.
    pub(crate) fn note(&self, batch: &Batch, replies: &Replies, schema: Option<&Arc<str>>) {
        let succeeded =
            batch.queries_by_step().take_while(|(step, _)| *step < replies.completions.len());
        for (_, query) in succeeded {
            let text = match query.origin {
                Origin::Call | Origin::Queued | Origin::Copy => &query.statement.sql[..],
                Origin::Declare(prefix) => &query.statement.sql[prefix as usize..],
                _ => continue,
            };
            let side = usize::from(schema.is_some());
            if !self.0.read().wants(text, side) {
                continue;
            }
            let has_columns = query.origin == Origin::Call && query.statement.keeps_rows;
            let recorded = sql::is_worth_checking(text).then(|| RecordedStatement {
                sql: text.to_owned(),
                schema: schema.cloned(),
                columns: has_columns.then(|| replies.rows.columns.clone()),
            });
            let mut entries = self.0.write();
            if entries.wants(text, side) {
                entries.texts[side].insert(text.into());
                entries.count += 1;
                entries.bytes += text.len();
                entries.unstored.extend(recorded);
            }
        }
    }

    /// The oldest statements that are not stored yet.
    pub fn unstored(&self, most: usize) -> Vec<RecordedStatement> {
        self.0.read().unstored.iter().take(most).cloned().collect()
    }

    /// Forgets the oldest `count` unstored statements, which have now been stored.
    pub fn stored(&self, count: usize) {
        self.0.write().unstored.drain(..count);
    }
}

impl Entries {
    fn wants(&self, text: &str, side: usize) -> bool {
        self.count < MAX_RECORDED_STATEMENTS
            && text.len() <= MAX_SQL_BYTES.min(MAX_BYTES - self.bytes)
            && !self.texts[side].contains(text)
    }
}
