//! The `session` resource.

use txhost_pg::wire::Value;
use txhost_session::{Block, CopyIn, Cursor, JobKeys, Misuse, Options, Pending, Session};
use wasmtime::Result;
use wasmtime::component::Resource;

use super::Started;
use super::convert::convert_all;
use crate::runtime::bindings::{PendingCall, wit};
use crate::runtime::state::GuestState;

type Opened<T> = Result<(Resource<T>, Resource<PendingCall>)>;

impl GuestState {
    fn values(&mut self, mut params: Vec<wit::Value>) -> Vec<Value> {
        self.held.fill_params(&mut params);
        convert_all(params)
    }

    fn open_on<T: Send + 'static>(
        &mut self,
        session: &Resource<Session>,
        open: impl FnOnce(&Session) -> Result<(T, Pending), Misuse>,
    ) -> Opened<T> {
        let (resource, pending) = open(self.table.get(session)?)?;
        Ok((self.table.push(resource)?, self.table.push(PendingCall(pending))?))
    }
}

impl wit::HostSession for GuestState {
    async fn execute(
        &mut self,
        session: Resource<Session>,
        sql: String,
        params: Vec<wit::Value>,
    ) -> Result<Result<wit::ResultSet, wit::Error>> {
        let params = self.values(params);
        let mut pending = self.table.get(&session)?.execute(&sql, vec![params])?;
        Ok(pending.take().await.map(Into::into).map_err(Into::into))
    }

    fn start_execute(
        &mut self,
        session: Resource<Session>,
        sql: String,
        params: Vec<wit::Value>,
    ) -> Started {
        let params = self.values(params);
        self.start(&session, |session| session.execute(&sql, vec![params]))
    }

    fn execute_many(
        &mut self,
        session: Resource<Session>,
        sql: String,
        param_sets: Vec<Vec<wit::Value>>,
    ) -> Started {
        let param_sets = param_sets.into_iter().map(|params| self.values(params)).collect();
        self.start(&session, |session| session.execute(&sql, param_sets))
    }

    fn queue(
        &mut self,
        session: Resource<Session>,
        sql: String,
        params: Vec<wit::Value>,
    ) -> Result<()> {
        let params = self.values(params);
        Ok(self.table.get(&session)?.queue(&sql, params)?)
    }

    fn queue_failure(
        &mut self,
        session: Resource<Session>,
        sql: String,
        message: String,
    ) -> Result<()> {
        Ok(self.table.get(&session)?.queue_failure(&sql, &message)?)
    }

    fn enqueue(
        &mut self,
        session: Resource<Session>,
        name: String,
        payload: String,
        delay_ms: u64,
    ) -> Result<Result<(), wit::Error>> {
        self.enqueue_keyed(session, name, payload, delay_ms, None, None)
    }

    fn enqueue_keyed(
        &mut self,
        session: Resource<Session>,
        name: String,
        payload: String,
        delay_ms: u64,
        unique: Option<String>,
        serial: Option<String>,
    ) -> Result<Result<(), wit::Error>> {
        let (session, keys) = (self.table.get(&session)?, JobKeys { unique, serial });
        Ok(session.enqueue_job(name, payload, delay_ms, keys)?.map_err(Into::into))
    }

    fn discard_job(&mut self, session: Resource<Session>, name: String, key: String) -> Started {
        self.start(&session, |session| session.discard_job(name, key))
    }

    fn flush(&mut self, session: Resource<Session>) -> Started {
        self.start(&session, |session| session.flush())
    }

    fn open_cursor(
        &mut self,
        session: Resource<Session>,
        sql: String,
        params: Vec<wit::Value>,
        batch_size: u32,
    ) -> Opened<Cursor> {
        let params = self.values(params);
        self.open_on(&session, |session| session.open_cursor(&sql, params, batch_size))
    }

    fn copy_in(&mut self, session: Resource<Session>, sql: String) -> Opened<CopyIn> {
        self.open_on(&session, |session| session.copy_in(&sql))
    }

    fn commit(&mut self, session: Resource<Session>) -> Started {
        self.start(&session, |session| session.commit())
    }

    fn rollback(&mut self, session: Resource<Session>) -> Started {
        self.start(&session, |session| session.rollback())
    }

    fn close(&mut self, session: Resource<Session>) -> Started {
        self.start(&session, |session| session.close())
    }

    fn invalidate(&mut self, session: Resource<Session>) -> Started {
        self.start(&session, |session| session.invalidate())
    }

    fn atomic(&mut self, session: Resource<Session>, mode: wit::AtomicMode) -> Opened<Block> {
        self.open_on(&session, |session| session.atomic(mode.into()))
    }

    fn savepoint(&mut self, session: Resource<Session>) -> Opened<Block> {
        self.open_on(&session, Session::savepoint)
    }

    fn configure(&mut self, session: Resource<Session>, changes: Resource<Options>) -> Started {
        let changes = self.table.delete(changes)?;
        self.start(&session, |session| session.configure(changes))
    }

    fn state(&mut self, session: Resource<Session>) -> Result<wit::SessionState> {
        Ok(self.table.get(&session)?.summary().into())
    }

    fn take_notices(&mut self, session: Resource<Session>) -> Result<Vec<wit::Notice>> {
        Ok(convert_all(self.table.get(&session)?.take_notices()))
    }

    fn drop(&mut self, session: Resource<Session>) -> Result<()> {
        self.discard(session)
    }
}
