//! The `pending`, `block`, `cursor` and `copy` resources.

use txhost_session::{Block, CopyIn, Cursor, Pending};
use wasmtime::Result;
use wasmtime::component::Resource;
use wasmtime_wasi::p2::{DynPollable, Pollable, subscribe};

use super::Started;
use super::error::more_fields;
use crate::runtime::bindings::{PendingCall, wit};
use crate::runtime::state::GuestState;

#[wasmtime_wasi::async_trait]
impl Pollable for PendingCall {
    async fn ready(&mut self) {
        self.0.arrived().await;
    }
}

impl wit::HostPending for GuestState {
    fn subscribe(&mut self, pending: Resource<PendingCall>) -> Result<Resource<DynPollable>> {
        subscribe(&mut self.table, pending)
    }

    async fn wait(
        &mut self,
        pending: Resource<PendingCall>,
    ) -> Result<Result<wit::ResultSet, wit::Error>> {
        Ok(self.table.get_mut(&pending)?.0.take().await.map(Into::into).map_err(Into::into))
    }

    async fn wait_packed(
        &mut self,
        pending: Resource<PendingCall>,
    ) -> Result<Result<Vec<u8>, wit::Error>> {
        let rows = self.table.get_mut(&pending)?.0.take().await;
        Ok(rows.map(super::packed::pack).map_err(Into::into))
    }

    fn error_fields(&mut self, pending: Resource<PendingCall>) -> Result<Vec<(String, String)>> {
        Ok(match &self.table.get(&pending)?.0 {
            Pending::Taken(Some(error)) => more_fields(error),
            _ => Vec::new(),
        })
    }

    fn drop(&mut self, pending: Resource<PendingCall>) -> Result<()> {
        self.discard(pending)
    }
}

impl wit::HostBlock for GuestState {
    fn keep(&mut self, block: Resource<Block>) -> Started {
        self.start(&block, Block::keep)
    }

    fn undo(&mut self, block: Resource<Block>) -> Started {
        self.start(&block, Block::undo)
    }

    fn drop(&mut self, block: Resource<Block>) -> Result<()> {
        Ok(self.table.delete(block)?.abandon()?)
    }
}

impl wit::HostCursor for GuestState {
    fn fetch(&mut self, cursor: Resource<Cursor>) -> Started {
        self.start(&cursor, |cursor| cursor.fetch())
    }

    fn drop(&mut self, cursor: Resource<Cursor>) -> Result<()> {
        Ok(self.table.delete(cursor)?.abandon()?)
    }
}

impl wit::HostCopyWriter for GuestState {
    fn write(&mut self, copy: Resource<CopyIn>, data: Vec<u8>) -> Started {
        let data = self.held.fill(data);
        self.start(&copy, |copy| copy.write(data.into()))
    }

    fn finish(&mut self, copy: Resource<CopyIn>) -> Started {
        self.start(&copy, CopyIn::finish)
    }

    fn drop(&mut self, copy: Resource<CopyIn>) -> Result<()> {
        Ok(self.table.delete(copy)?.abandon()?)
    }
}
