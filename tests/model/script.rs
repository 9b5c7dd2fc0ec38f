//! What a script is made of.

#[derive(Clone, Debug)]
pub struct Script {
    pub steps: Vec<Step>,
    pub status: u16,
    pub fault: Option<Fault>,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub on: Target,
    pub op: Op,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Target {
    pub database: Database,
    pub replica: bool,
}

impl Target {
    pub const DEFAULT: Self = Self { database: Database::Main, replica: false };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Database {
    Main,
    Other,
}

impl Database {
    pub const ALL: [Self; 2] = [Self::Main, Self::Other];

    pub fn name(self) -> &'static str {
        ["main", "other"][self as usize]
    }
}

#[derive(Clone, Debug)]
pub enum Op {
    Execute(Statement),
    Queue(Statement),
    Many { writes: Vec<Write>, bad_parameter: bool },
    Copy(Vec<Write>, Option<CopyFlaw>),
    Enqueue(u32),
    Commit,
    Rollback,
    Close,
    Invalidate,
    Flush,
    Configure(Options),
    Block(Block, Vec<Step>),
    Sleep,
    Fail,
    Panic,
}

#[derive(Clone, Copy, Debug)]
pub enum Block {
    Atomic(Mode),
    Savepoint,
    NewContext,
    Detached {
        atomic: bool,
    },
    /// The steps follow each batch. A stream that reads has two batches, and one that writes has one.
    Stream(Option<Write>),
    /// The generator joins only steps whose order is fixed, or does not matter.
    Join,
    /// A flush follows, so that a dropped call has ended before the script goes on.
    Drop {
        after_polls: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Commit,
    Rollback,
    Append,
    Raise,
}

#[derive(Clone, Copy, Debug)]
pub enum Statement {
    Write(Form, Write),
    /// A plain SELECT of the database, schema and setting that it runs under.
    Read,
    /// The same, through a function that the host cannot know to be harmless.
    Call,
    DivideByZero,
    BadParameter,
    Sleep,
}

#[derive(Clone, Copy, Debug)]
pub enum Form {
    Insert,
    Function,
    View,
    Cte,
}

/// One row. Its number is unique in the script, and the runner makes it unique in the run.
#[derive(Clone, Copy, Debug)]
pub struct Write {
    pub number: u32,
    pub trap: Trap,
}

/// What the table's triggers do about a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trap {
    None,
    Violation,
    ViolationAtCommit,
    /// A serialization failure, unless this or a higher number has already had one in the database.
    Conflict,
    ConflictAtCommit,
    SlowCommit,
}

#[derive(Clone, Copy, Debug)]
pub enum CopyFlaw {
    BadRow,
    IntoView,
    MissingTable,
    StatementTrigger,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub autocommit: Option<bool>,
    pub read_only: Option<bool>,
    pub isolation: Option<&'static str>,
    pub identity: Identity,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Identity {
    pub schema: Option<&'static str>,
    /// The setting `app.user`.
    pub user: Option<&'static str>,
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Cut(Cut),
    /// After this share of the time that a script takes.
    HangUp {
        percent: u32,
    },
    Deadline,
}

/// The protocol message that never arrives, counted from 0 over all of a script's connections.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub towards_server: bool,
    pub message: u32,
    /// The count starts at this `COMMIT` tag of the server's, so that many cuts fall near a commit.
    pub from_commit: u32,
    /// Between PgBouncer and the server, in the world that has one.
    pub behind_pooler: bool,
}

pub fn count_steps(steps: &[Step]) -> usize {
    let inner =
        |step: &Step| if let Op::Block(_, steps) = &step.op { count_steps(steps) } else { 0 };
    steps.iter().map(|step| 1 + inner(step)).sum()
}
