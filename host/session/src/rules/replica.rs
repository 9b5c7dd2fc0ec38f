//! Keeps a replica session on the identity and the node that its next statement must have.
//!
//! The master session can select another schema or commit a write while the replica's transaction
//! is open. That transaction then gives way to a new one, if nothing is lost with it.

use txhost_pg::cluster::Position;

use super::batch::{Batch, Purpose};
use super::next::Next;
use super::plan::{Op, Plan};
use super::state::State;
use crate::call::ConnectionFate;
use crate::sql::SqlImpact;
use crate::{Error, Reason};

pub(super) fn follow_master(
    is_caught_up: Option<bool>,
    has_waited: bool,
    state: &State,
    plan: &mut Plan,
) -> Result<Option<Next>, Error> {
    state.transaction.check()?;
    let Some(connection) = &state.connection else { return Ok(None) };
    let (activity, position) = (&state.activity, state.view.required_position);
    let mut again =
        |is_caught_up, has_waited| plan.do_first([Op::FollowMaster { is_caught_up, has_waited }]);
    if is_caught_up.is_none() && position != Position::default() {
        again(None, false);
        return Ok(Some(Next::Reach { position, waits: false }));
    }
    let (is_open, is_behind) = (state.transaction.is_on_server(), is_caught_up == Some(false));
    let has_old_identity =
        is_open && activity.identity.as_ref().is_some_and(|own| *own != state.identity());
    if !is_behind && !has_old_identity {
        return Ok(None);
    }
    // The server is asked, as the role's defaults and SQL can set the isolation level too.
    let Some(has_snapshot) = activity.has_snapshot.or((!is_open).then_some(false)) else {
        again(is_caught_up, has_waited);
        let mut batch = Batch::default();
        batch.command(Purpose::AskIsolation, "SHOW transaction_isolation");
        return Ok(Some(Next::Exchange(batch.synced())));
    };
    let can_end = !has_snapshot
        && activity.cursors.is_empty()
        && state.queue.is_empty()
        && activity.impact <= SqlImpact::Writes;
    if has_old_identity && !can_end {
        let message = "the schema or a setting has changed, but the replica session's \
                       transaction has a stream, a snapshot or state that a new one would lack; \
                       commit it first";
        return Err(Error::new(Reason::OptionTooLate, message));
    }
    if is_behind && can_end && connection.is_plain() {
        plan.do_first([Op::Rollback(ConnectionFate::Release)]);
    } else if has_old_identity {
        plan.do_first([
            Op::Rollback(ConnectionFate::Keep),
            Op::FollowMaster { is_caught_up, has_waited },
        ]);
    } else if has_snapshot {
        // A transaction with one snapshot was never meant to see later commits.
    } else if has_waited {
        let message = "the replica has not yet replayed this invocation's own commit";
        return Err(Error::new(Reason::NoConnection, message));
    } else {
        again(Some(false), true);
        return Ok(Some(Next::Reach { position, waits: true }));
    }
    Ok(None)
}
