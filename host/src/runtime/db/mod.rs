//! The `db-session` interface. This module only converts; the behaviour is in `txhost_session`.
//!
//! An outer `wasmtime::Result` error ends the invocation. An inner `wit::Error` goes to the guest.

mod context;
mod convert;
mod error;
mod options;
mod packed;
mod resources;
mod session;

use txhost_session::{Misuse, Pending};
use wasmtime::component::Resource;

use super::bindings::PendingCall;
use super::state::GuestState;

type Started = wasmtime::Result<Resource<PendingCall>>;

impl GuestState {
    /// Makes a call on a resource, and hands the guest its pending answer.
    fn start<T: 'static>(
        &mut self,
        resource: &Resource<T>,
        call: impl FnOnce(&mut T) -> Result<Pending, Misuse>,
    ) -> Started {
        let pending = call(self.table.get_mut(resource)?)?;
        Ok(self.table.push(PendingCall(pending))?)
    }

    fn discard<T: 'static>(&mut self, resource: Resource<T>) -> wasmtime::Result<()> {
        self.table.delete(resource)?;
        Ok(())
    }
}
