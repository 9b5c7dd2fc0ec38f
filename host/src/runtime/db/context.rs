//! The invocation's own context, and the `context` resource.

use txhost_session::{Context, Error, Session};
use wasmtime::Result;
use wasmtime::component::Resource;

use super::Started;
use crate::runtime::bindings::wit;
use crate::runtime::state::GuestState;

type Opened = Result<Result<Resource<Session>, wit::Error>>;

impl GuestState {
    fn hand_over(&mut self, session: Result<Session, Error>) -> Opened {
        self.refuse_database_while_loading()?;
        Ok(match session {
            Ok(session) => Ok(self.table.push(session)?),
            Err(error) => Err(error.into()),
        })
    }
}

impl wit::Host for GuestState {
    fn default_database(&mut self) -> Result<Option<String>> {
        self.refuse_database_while_loading()?;
        Ok(self.context.default_database().map(str::to_owned))
    }

    fn read_money_as_text(&mut self) -> Result<()> {
        GuestState::read_money_as_text(self);
        Ok(())
    }

    fn read_raw_as_text(&mut self, is_on: bool) -> Result<()> {
        self.context.scope().as_text.lock().raw = is_on;
        Ok(())
    }

    fn read_all_as_text(&mut self, is_on: bool) -> Result<()> {
        self.context.scope().as_text.lock().all = is_on;
        Ok(())
    }

    fn open(&mut self, database: Option<String>, role: wit::Role) -> Opened {
        let session = self.context.session(database.as_deref(), role.into());
        self.hand_over(session)
    }
}

impl wit::HostContext for GuestState {
    fn new(&mut self, parent: Option<Resource<Context>>) -> Result<Resource<Context>> {
        let child = match parent {
            Some(parent) => self.table.get(&parent)?.child(),
            None => self.context.child(),
        };
        Ok(self.table.push(child)?)
    }

    fn open(
        &mut self,
        context: Resource<Context>,
        database: Option<String>,
        role: wit::Role,
    ) -> Opened {
        let session = self.table.get_mut(&context)?.session(database.as_deref(), role.into());
        self.hand_over(session)
    }

    fn commit(&mut self, context: Resource<Context>) -> Started {
        self.start(&context, |context| Ok(context.start_commit()))
    }

    fn rollback(&mut self, context: Resource<Context>) -> Started {
        self.start(&context, |context| Ok(context.start_rollback()))
    }

    fn drop(&mut self, context: Resource<Context>) -> Result<()> {
        self.discard(context)
    }
}
