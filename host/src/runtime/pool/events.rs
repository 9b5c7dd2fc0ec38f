//! What happens to instances, and why, as the metrics and the log name it.

use super::Wish;
use crate::runtime::App;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Event {
    Made(Made),
    /// It became idle, to serve again.
    Kept,
    Dropped(Dropped),
}

/// Why an invocation got a new instance.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Made {
    NoReuse,
    NoneIdle,
    Replay,
}

/// Why an instance served no more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Dropped {
    UsedUp,
    Failed,
    Memory,
    Schema,
    Handles,
    OldSdk,
    Idle,
    Evicted,
    Replaced,
}

impl Event {
    /// The events that a scrape shows before they first happen.
    pub fn all() -> impl Iterator<Item = Self> {
        use Dropped::*;
        let made = [Made::NoReuse, Made::NoneIdle, Made::Replay].map(Self::Made);
        let dropped = [UsedUp, Failed, Memory, Schema, Handles, OldSdk, Idle, Evicted, Replaced];
        made.into_iter().chain([Self::Kept]).chain(dropped.map(Self::Dropped))
    }
}

impl Made {
    pub(super) fn of(app: &App, wish: Wish<'_>) -> Self {
        match (wish.is_replay, app.config.reuse) {
            (true, _) => Self::Replay,
            (false, 1) => Self::NoReuse,
            (false, _) => Self::NoneIdle,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::NoReuse => "no-reuse",
            Self::NoneIdle => "none-idle",
            Self::Replay => "replay",
        }
    }
}

impl Dropped {
    pub fn name(self) -> &'static str {
        match self {
            Self::UsedUp => "used-up",
            Self::Failed => "failed",
            Self::Memory => "memory",
            Self::Schema => "schema",
            Self::Handles => "handles",
            Self::OldSdk => "old-sdk",
            Self::Idle => "idle",
            Self::Evicted => "evicted",
            Self::Replaced => "replaced",
        }
    }

    /// What the app's owner can do about it. `None` for the endings that `reuse` must expect.
    pub(in crate::runtime) fn explanation(self) -> Option<&'static str> {
        Some(match self {
            Self::Memory => {
                "it has used over half of the `memory` that it had free; raise `memory`"
            }
            Self::Schema => "its handler chose a schema; let the config's `tenant` choose it",
            Self::Handles => "it still holds a session, an outbound call or another handle",
            Self::OldSdk => "it ran a job, which needs a build with the current SDK",
            Self::Evicted => "another instance needed its room; raise max_concurrent or max_memory",
            Self::UsedUp | Self::Failed | Self::Idle | Self::Replaced => return None,
        })
    }
}
