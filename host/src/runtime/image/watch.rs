//! Notes what an app does as it loads, if doing that once cannot stand for every instance.

use std::convert::Infallible;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rand::{Rng, TryRng};
use wasmtime_wasi::clocks::WallClock;
use wasmtime_wasi::{HostMonotonicClock, HostWallClock, WasiCtxBuilder};

use super::Loader;
use crate::runtime::state::SharedClock;

/// Something that rules an image out.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(in crate::runtime) enum Obstacle {
    #[error("it uses the database as it loads")]
    Database,
    #[error("it makes an outbound call as it loads")]
    OutboundCall,
    #[error("it reads the clock as it loads")]
    Clock,
    #[error("it draws random numbers as it loads, and instances must not share a generator")]
    Random,
}

impl Obstacle {
    pub fn was_refused(self) -> bool {
        matches!(self, Self::Database | Self::OutboundCall)
    }
}

/// The obstacles that one load has met.
#[derive(Clone, Default)]
pub(in crate::runtime) struct LoadWatch(Arc<Obstacles>);

#[derive(Default)]
struct Obstacles {
    refused: OnceLock<Obstacle>,
    allowed: OnceLock<Obstacle>,
}

impl LoadWatch {
    /// Watches the clocks and generators too, unless the loader takes care of those.
    pub fn new(loader: Loader, wasi: &mut WasiCtxBuilder) -> Self {
        let watch = Self::default();
        if loader == Loader::WarmUp {
            wasi.wall_clock(watch.clone()).monotonic_clock(watch.clone());
            wasi.secure_random(watch.clone()).insecure_random(watch.clone());
        }
        watch
    }

    pub fn note_database(&self) {
        self.note(Obstacle::Database);
    }

    pub fn note_outbound_call(&self) {
        self.note(Obstacle::OutboundCall);
    }

    fn note(&self, obstacle: Obstacle) {
        let first = if obstacle.was_refused() { &self.0.refused } else { &self.0.allowed };
        let _ = first.set(obstacle);
    }

    pub(super) fn obstacle(&self) -> Option<Obstacle> {
        self.0.refused.get().or(self.0.allowed.get()).copied()
    }
}

impl HostWallClock for LoadWatch {
    fn resolution(&self) -> Duration {
        WallClock.resolution()
    }

    fn now(&self) -> Duration {
        self.note(Obstacle::Clock);
        WallClock.now()
    }
}

impl HostMonotonicClock for LoadWatch {
    fn resolution(&self) -> u64 {
        SharedClock.resolution()
    }

    fn now(&self) -> u64 {
        self.note(Obstacle::Clock);
        SharedClock.now()
    }
}

impl TryRng for LoadWatch {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|number| number as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.note(Obstacle::Random);
        Ok(rand::random())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.note(Obstacle::Random);
        rand::rng().fill_bytes(bytes);
        Ok(())
    }
}
