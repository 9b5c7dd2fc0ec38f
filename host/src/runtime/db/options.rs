//! The `options` resource.

use txhost_session::Options;
use wasmtime::Result;
use wasmtime::component::Resource;

use crate::runtime::bindings::wit;
use crate::runtime::state::GuestState;

impl GuestState {
    fn change(
        &mut self,
        options: &Resource<Options>,
        change: impl FnOnce(&mut Options),
    ) -> Result<()> {
        change(self.table.get_mut(options)?);
        Ok(())
    }
}

impl wit::HostOptions for GuestState {
    fn new(&mut self) -> Result<Resource<Options>> {
        Ok(self.table.push(Options::default())?)
    }

    fn isolation(&mut self, options: Resource<Options>, level: wit::Isolation) -> Result<()> {
        self.change(&options, |options| options.isolation = Some(level.into()))
    }

    fn read_only(&mut self, options: Resource<Options>, on: bool) -> Result<()> {
        self.change(&options, |options| options.read_only = Some(on))
    }

    fn deferrable(&mut self, options: Resource<Options>, on: bool) -> Result<()> {
        self.change(&options, |options| options.deferrable = Some(on))
    }

    fn autocommit(&mut self, options: Resource<Options>, on: bool) -> Result<()> {
        self.change(&options, |options| options.autocommit = Some(on))
    }

    fn schema(&mut self, options: Resource<Options>, name: String) -> Result<()> {
        self.change(&options, |options| options.select_schema(&name))
    }

    fn statement_timeout(&mut self, options: Resource<Options>, milliseconds: u32) -> Result<()> {
        self.change(&options, |options| options.statement_timeout_ms = Some(milliseconds))
    }

    fn setting(&mut self, options: Resource<Options>, name: String, value: String) -> Result<()> {
        self.context.scope().add_setting(self.table.get_mut(&options)?, &name, value);
        Ok(())
    }

    fn drop(&mut self, options: Resource<Options>) -> Result<()> {
        self.discard(options)
    }
}
