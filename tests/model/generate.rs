//! Makes random scripts.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::script::*;

const DEPTH: u32 = 3;
/// Past this many steps no further block is opened.
const LONG: u32 = 20;

pub fn script(random: &mut StdRng, with_fault: bool) -> Script {
    let mut generator =
        Generator { random, fault: None, conflicts: false, failures: 0, steps: 0, numbers: 0 };
    generator.fault = with_fault.then(|| generator.fault());
    // What a hang-up leaves running could disturb the conflict counter of the lane's next script.
    generator.conflicts =
        generator.chance(35) && !matches!(generator.fault, Some(Fault::HangUp { .. }));
    generator.failures = generator.pick(if with_fault { &[0, 0, 8] } else { &[0, 8, 25] });

    let mut steps = Vec::new();
    if generator.chance(40) {
        steps.push(Step { on: Target::DEFAULT, op: generator.configure(Target::DEFAULT) });
    }
    if generator.chance(25) {
        steps.extend(generator.readers());
    }
    if steps.is_empty() || generator.chance(85) {
        steps.extend(generator.steps(Target::DEFAULT, DEPTH, if with_fault { 4 } else { 7 }));
    }
    // The end of several writers is where a fault does most harm.
    if with_fault && generator.chance(30) {
        for database in Database::ALL {
            let op = Op::Execute(Statement::Write(Form::Insert, generator.write()));
            steps.push(Step { on: Target { database, replica: false }, op });
        }
    }
    let status = generator.pick(&[200, 200, 200, 200, 200, 200, 303, 400, 503]);
    if generator.chance(4) {
        steps.push(Step { on: Target::DEFAULT, op: Op::Panic });
    }
    Script { steps, status, fault: generator.fault }
}

struct Generator<'a> {
    random: &'a mut StdRng,
    fault: Option<Fault>,
    conflicts: bool,
    /// The percentage of statements that fail. Most scripts need a low one to get far.
    failures: u32,
    steps: u32,
    numbers: u32,
}

impl Generator<'_> {
    fn chance(&mut self, percent: u32) -> bool {
        self.random.random_ratio(percent, 100)
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        *items.choose(self.random).unwrap()
    }

    fn maybe<T: Copy>(&mut self, percent: u32, items: &[T]) -> Option<T> {
        self.chance(percent).then(|| self.pick(items))
    }

    fn fault(&mut self) -> Fault {
        match self.random.random_range(0..10) {
            0..6 => {
                let from_commit = self.pick(&[0, 0, 0, 1, 1, 2]);
                let reach = self.pick(if from_commit == 0 { &[8, 16, 40] } else { &[1, 3, 10] });
                Fault::Cut(Cut {
                    towards_server: self.chance(50),
                    message: self.random.random_range(0..reach),
                    from_commit,
                    behind_pooler: self.chance(60),
                })
            }
            6..8 => Fault::HangUp { percent: self.random.random_range(0..120) },
            _ => Fault::Deadline,
        }
    }

    fn is_interrupted(&self) -> bool {
        matches!(self.fault, Some(Fault::HangUp { .. } | Fault::Deadline))
    }

    fn steps(&mut self, around: Target, depth: u32, most: u32) -> Vec<Step> {
        (0..self.random.random_range(1..=most)).map(|_| self.step(around, depth)).collect()
    }

    fn step(&mut self, around: Target, depth: u32) -> Step {
        self.steps += 1;
        let on = if self.chance(72) {
            around
        } else {
            let database = self.pick(&[Database::Main, Database::Main, Database::Other]);
            Target {
                database,
                replica: self.chance(if database == Database::Main { 50 } else { 15 }),
            }
        };
        let op = match self
            .random
            .random_range(0..if depth == 0 || self.steps > LONG { 70 } else { 100 })
        {
            0..57 => self.call(on),
            57..66 => self.configure(on),
            66..68 => Op::Fail,
            68..70 if self.fault.is_none() && self.chance(5) => Op::Panic,
            68..70 if self.is_interrupted() => Op::Sleep,
            68..70 => Op::Flush,
            70..91 => {
                let block = self.block();
                Op::Block(block, self.steps(on, depth - 1, 4))
            }
            91..94 => Op::Block(Block::Join, vec![self.step(on, depth - 1)]),
            94..97 => self.join(on),
            _ => self.drop(on),
        };
        Step { on, op }
    }

    /// A read that holds one connection, and contexts that then take turns on another. So each
    /// context's first batch follows the unawaited COMMIT of the one before, under another identity.
    fn readers(&mut self) -> Vec<Step> {
        let step = |op| Step { on: Target::DEFAULT, op };
        let mut steps = vec![step(Op::Execute(Statement::Read))];
        for _ in 0..self.random.random_range(0..4) {
            let mut inner =
                Vec::from_iter(self.chance(60).then(|| self.configure(Target::DEFAULT)));
            inner.push(match self.random.random_range(0..10) {
                0..6 => Op::Execute(Statement::Read),
                // Only the server knows that this SELECT writes.
                6 => Op::Execute(Statement::Write(Form::View, self.write())),
                _ => self.call(Target::DEFAULT),
            });
            steps.push(step(Op::Block(Block::NewContext, inner.into_iter().map(step).collect())));
        }
        steps
    }

    fn block(&mut self) -> Block {
        match self.random.random_range(0..20) {
            0..11 => self.session_block(),
            11..14 => Block::NewContext,
            14..17 => Block::Detached { atomic: self.chance(60) },
            _ => Block::Stream(self.chance(25).then(|| self.write())),
        }
    }

    fn session_block(&mut self) -> Block {
        self.maybe(45, &[Mode::Commit, Mode::Rollback, Mode::Append, Mode::Raise])
            .map_or(Block::Savepoint, Block::Atomic)
    }

    /// A block whose steps are all single calls on its own session.
    fn flat(&mut self, on: Target, block: Block) -> Step {
        let steps =
            (0..self.random.random_range(1..4)).map(|_| Step { on, op: self.call(on) }).collect();
        Step { on, op: Op::Block(block, steps) }
    }

    /// A step that has its session to itself until it ends.
    fn exclusive(&mut self, on: Target) -> Step {
        self.steps += 1;
        if self.chance(60) {
            return Step { on, op: self.call(on) };
        }
        let block = self.session_block();
        self.flat(on, block)
    }

    /// Steps that take turns on one session, or contexts that share nothing.
    fn join(&mut self, on: Target) -> Op {
        let apart = !self.conflicts && !self.is_interrupted() && self.chance(40);
        let steps = (0..self.random.random_range(2..4))
            .map(|_| if apart { self.flat(on, Block::NewContext) } else { self.exclusive(on) });
        Op::Block(Block::Join, steps.collect())
    }

    fn drop(&mut self, on: Target) -> Op {
        // Nothing waits for a dropped context, so its commit would race with a replay.
        let step = if !self.conflicts && self.fault.is_none() && self.chance(40) {
            let block = self.pick(&[Block::NewContext, Block::Detached { atomic: true }]);
            self.flat(on, block)
        } else {
            self.exclusive(on)
        };
        Op::Block(Block::Drop { after_polls: self.random.random_range(1..5) }, vec![step])
    }

    fn call(&mut self, on: Target) -> Op {
        if on.replica && self.chance(70) {
            return Op::Execute(self.pick(&[Statement::Read, Statement::Read, Statement::Call]));
        }
        match self.random.random_range(0..100) {
            // The manual does not say which transaction a write that is queued on a replica fails.
            0..17 if !on.replica => Op::Queue(self.statement()),
            0..57 => Op::Execute(self.statement()),
            57..63 => Op::Many { writes: self.writes(), bad_parameter: self.chance(self.failures) },
            63..72 => {
                use CopyFlaw::*;
                let flaw = self
                    .maybe(2 * self.failures, &[BadRow, IntoView, MissingTable, StatementTrigger]);
                Op::Copy(self.writes(), flaw)
            }
            72..78 => Op::Enqueue(self.number()),
            78..89 => Op::Commit,
            89..93 => Op::Rollback,
            93..96 => Op::Close,
            96 => Op::Invalidate,
            _ => Op::Flush,
        }
    }

    fn statement(&mut self) -> Statement {
        if let Some(failing) =
            self.maybe(self.failures, &[Statement::DivideByZero, Statement::BadParameter])
        {
            return failing;
        }
        match self.random.random_range(0..20) {
            0..3 => Statement::Read,
            3..5 => Statement::Call,
            5 if self.is_interrupted() => Statement::Sleep,
            5..13 => Statement::Write(Form::Insert, self.write()),
            _ => {
                Statement::Write(self.pick(&[Form::Function, Form::View, Form::Cte]), self.write())
            }
        }
    }

    fn number(&mut self) -> u32 {
        self.numbers += 1;
        self.numbers
    }

    fn write(&mut self) -> Write {
        let trap = if self.conflicts && self.chance(20) {
            self.pick(&[Trap::Conflict, Trap::ConflictAtCommit])
        } else if self.is_interrupted() && self.chance(10) {
            Trap::SlowCommit
        } else {
            self.maybe(self.failures, &[Trap::Violation, Trap::ViolationAtCommit])
                .unwrap_or(Trap::None)
        };
        Write { number: self.number(), trap }
    }

    fn writes(&mut self) -> Vec<Write> {
        (0..self.random.random_range(1..4)).map(|_| self.write()).collect()
    }

    fn configure(&mut self, on: Target) -> Op {
        // A standby refuses the last of these.
        let levels = ["read committed", "repeatable read", "serializable"];
        let identity = if on.replica { 10 } else { 45 };
        Op::Configure(Options {
            autocommit: self.maybe(45, &[true, true, true, false]),
            read_only: self.maybe(10, &[true, false]),
            isolation: self.maybe(25, &levels[..if on.replica { 2 } else { 3 }]),
            identity: Identity {
                schema: self.maybe(identity, &["tenant_a", "tenant_b"]),
                user: self.maybe(identity, &["ann", "bob"]),
            },
        })
    }
}
