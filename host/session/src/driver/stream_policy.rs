//! How long a session may hold its connection once the response is streaming.
//!
//! A stream can last for hours. So its sessions give their connections back between transactions,
//! and each spell in which a session is busy must end within the invocation's `timeout`.

use std::task::Context;
use std::time::Duration;

use tokio::time::{Interval, interval};

use crate::scope::{Busy, Scope};

const POOL_CHECK_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct StreamPolicy<'a> {
    scope: &'a Scope,
    /// Set while the session has a call under way or a transaction open.
    busy: Option<Busy<'a>>,
    pool_check: Option<Interval>,
}

impl<'a> StreamPolicy<'a> {
    pub fn new(scope: &'a Scope) -> Self {
        Self { scope, busy: None, pool_check: None }
    }

    pub fn call_started(&mut self) {
        self.busy.get_or_insert_with(|| self.scope.deadline.mark_busy());
    }

    pub fn call_ended(&mut self, in_transaction: bool) {
        self.busy.take_if(|_| !in_transaction);
    }

    /// Whether a session that has a connection and no call should give the connection back now.
    ///
    /// A session that has state on its connection cannot spare it. Once other invocations wait for
    /// that pool, the session counts as busy, so the deadline takes the connection in the end.
    pub fn should_release(&mut self, cx: &mut Context<'_>, can_spare: bool) -> bool {
        if self.busy.is_some() || !self.scope.deadline.is_streaming() {
            return false;
        } else if can_spare {
            return true;
        }
        let pool_check = self.pool_check.get_or_insert_with(|| interval(POOL_CHECK_INTERVAL));
        while self.busy.is_none() && pool_check.poll_tick(cx).is_ready() {
            pool_check.reset();
            self.busy = self.scope.keeps_others_waiting().then(|| self.scope.deadline.mark_busy());
        }
        false
    }
}
