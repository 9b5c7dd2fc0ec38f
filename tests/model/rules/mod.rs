//! The model: the manual's rules, with no code of the host's.
//!
//! It performs a script once for each combination of the choices that the manual or a fault leaves
//! open. An outcome is allowed if one of those passes ends in it.

mod choices;
mod context;
mod faults;
mod session;
mod steps;

use self::choices::{Choices, Known};
use self::context::Context;
use self::session::Session;
use super::outcome::{Answer, Entry, Outcome, Row};
use super::script::Script;

/// What befell one run of a script.
#[derive(Clone, Copy, Debug, Default)]
pub struct Conditions {
    pub has_replica: bool,
    pub has_pooler: bool,
    /// The most connections that it can have lost.
    pub losses: u32,
    /// The deadline or a hang-up may have stopped it at any point.
    pub interrupted: bool,
    /// It took so long that the host may have tired of waiting for a rollback, and not replayed.
    pub slow: bool,
}

pub fn allows(script: &Script, conditions: Conditions, outcome: &Outcome) -> bool {
    // The passes with fewer losses are far fewer, and explain most outcomes.
    (0..=conditions.losses).any(|losses| {
        let mut choices = Choices::default();
        loop {
            if predict(script, conditions, losses, &mut choices).fits(outcome) {
                return true;
            }
            if !choices.advance() {
                return false;
            }
        }
    })
}

/// One allowed outcome, in which no fault strikes.
pub fn example(script: &Script, conditions: Conditions) -> Prediction {
    predict(script, conditions, 0, &mut Choices::default())
}

#[derive(Debug)]
pub struct Prediction {
    answer: Answer,
    token: Known,
    rows: Vec<Row>,
}

impl Prediction {
    fn fits(&self, outcome: &Outcome) -> bool {
        let token_fits = match self.token {
            Known::No => !outcome.token,
            Known::Maybe => true,
            Known::Yes => outcome.token || !matches!(self.answer, Answer::Guest(..)),
        };
        self.rows == outcome.rows
            && (outcome.answer == Answer::HungUp || (self.answer == outcome.answer && token_fits))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Error {
    /// An integrity error or a conflict.
    Rejected,
    Aborted,
    Lost,
    Unknown,
    Partial,
    Other,
}

/// Why a step did not succeed.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Halt {
    Error(Error),
    Dropped,
    Panic,
    /// The deadline or a hang-up, with what it left of a commit.
    Interrupted(Option<Error>),
}

type Flow<T = ()> = Result<T, Halt>;

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl Halt {
    fn answer(self) -> Answer {
        let (status, code) = match self {
            Self::Error(error) | Self::Interrupted(Some(error)) => match error {
                Error::Rejected => (409, "commit-rejected"),
                Error::Aborted => (500, "transaction-aborted"),
                Error::Unknown => (500, "commit-unknown"),
                Error::Partial => (500, "commit-partial"),
                Error::Lost | Error::Other => (500, "commit-failed"),
            },
            Self::Interrupted(None) => (504, "timeout"),
            Self::Panic | Self::Dropped => (500, "guest-failed"),
        };
        Answer::Host(status, code.to_owned())
    }
}

/// One pass through a script.
struct Model<'a> {
    choices: &'a mut Choices,
    conditions: Conditions,
    losses_left: u32,
    committed: Vec<Row>,
    /// For each database, the highest number that has had its conflict.
    conflicted: [u32; 2],
    token: Known,
    attempt: Attempt,
}

/// What a replay starts afresh.
#[derive(Default)]
struct Attempt {
    contexts: Vec<Context>,
    /// In order of first use.
    sessions: Vec<Session>,
    wants_replay: Known,
    escaped: Known,
    /// A commit was sent and never answered.
    is_in_doubt: bool,
    /// The current step is in a future that may be dropped.
    droppable: bool,
    /// The handler has returned, and the host is committing.
    concluding: bool,
}

fn predict(
    script: &Script,
    conditions: Conditions,
    losses_left: u32,
    choices: &mut Choices,
) -> Prediction {
    let mut model = Model {
        choices,
        conditions,
        losses_left,
        committed: Vec::new(),
        conflicted: [0; 2],
        token: if conditions.losses > 0 { Known::Maybe } else { Known::No },
        attempt: Attempt::default(),
    };
    let answer = model
        .invoke(script)
        .map_or_else(Halt::answer, |entries| Answer::Guest(script.status, entries));
    model.committed.sort();
    let token = if conditions.has_replica { model.token } else { Known::No };
    Prediction { answer, token, rows: model.committed }
}

impl Model<'_> {
    fn invoke(&mut self, script: &Script) -> Flow<Vec<Entry>> {
        loop {
            self.attempt = Attempt { contexts: vec![Context::default()], ..Attempt::default() };
            let mut ended = self.perform_all(script);
            let mut replays = !matches!(ended, Err(Halt::Interrupted(_))) && self.replays();
            if ended.is_ok() && script.status < 400 && !replays {
                // Only a new cause can now lead to a replay.
                (self.attempt.wants_replay, self.attempt.concluding) = (Known::No, true);
                ended = self.commit_context(0).and(ended);
                replays = matches!(ended, Err(Halt::Error(error)) if !matches!(error, Error::Unknown | Error::Partial))
                    && self.replays();
            } else if ended.is_ok() && script.status < 400 {
                ended = Err(Error::Lost.into());
            }
            if !replays {
                return ended.map_err(|halt| self.unless_in_doubt(halt));
            }
            if (self.conditions.slow || self.conditions.interrupted) && self.choices.either() {
                return if self.choices.either() { ended } else { Err(Error::Rejected.into()) };
            }
        }
    }

    /// The host's own failure must not suggest that nothing was committed.
    fn unless_in_doubt(&mut self, halt: Halt) -> Halt {
        let is_partial = halt == Halt::Error(Error::Partial);
        if self.attempt.is_in_doubt && !is_partial && self.choices.either() {
            Error::Unknown.into()
        } else {
            halt
        }
    }

    fn replays(&mut self) -> bool {
        self.choices.settle(self.attempt.wants_replay) && !self.choices.settle(self.attempt.escaped)
    }
}
