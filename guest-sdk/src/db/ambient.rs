//! Which sessions and blocks the future being polled belongs to.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex};

use super::{Error, Result, Session};
use crate::bindings::wit::{self, Role};
use crate::reactor::lock;

thread_local! {
    static CURRENT: RefCell<Scope> = RefCell::new(Scope { context: Context::new(Place::Invocation), blocks: Vec::new() });
}

#[derive(Clone)]
pub(super) struct Scope {
    pub context: Arc<Context>,
    /// The blocks that enclose it, on any session.
    pub blocks: Vec<u64>,
}

impl Scope {
    pub fn current() -> Self {
        CURRENT.with_borrow(Clone::clone)
    }

    pub fn is_inside(block: u64) -> bool {
        CURRENT.with_borrow(|scope| scope.blocks.contains(&block))
    }

    /// Makes this the scope during each poll of `future`, and only then.
    pub async fn run<T>(mut self, future: impl Future<Output = T>) -> T {
        let mut future = pin!(future);
        poll_fn(|cx| {
            CURRENT.with_borrow_mut(|current| std::mem::swap(current, &mut self));
            let polled = future.as_mut().poll(cx);
            CURRENT.with_borrow_mut(|current| std::mem::swap(current, &mut self));
            polled
        })
        .await
    }
}

pub(super) fn context() -> Arc<Context> {
    CURRENT.with_borrow(|scope| scope.context.clone())
}

/// One that the handler has stored stays listed, so that it never has a twin with a gate of its own.
pub(crate) fn forget_sessions() {
    lock(&context().sessions).retain(|session| Arc::strong_count(&session.0) > 1);
}

pub(super) struct Context {
    place: Mutex<Place>,
    sessions: Mutex<Vec<Session>>,
}

enum Place {
    Invocation,
    Apart(Box<dyn ContextHandle>),
    Ended,
}

/// A `wit::Context`. Behind a vtable, its functions are imported only by a guest that makes one.
trait ContextHandle: Send + Sync {
    fn open(&self, database: Option<&str>, role: Role) -> Result<wit::Session>;
    fn as_wit(&self) -> &wit::Context;
    fn into_wit(self: Box<Self>) -> wit::Context;
}

impl ContextHandle for wit::Context {
    fn open(&self, database: Option<&str>, role: Role) -> Result<wit::Session> {
        Ok(Self::open(self, database, role)?)
    }

    fn as_wit(&self) -> &wit::Context {
        self
    }

    fn into_wit(self: Box<Self>) -> wit::Context {
        *self
    }
}

impl Context {
    fn new(place: Place) -> Arc<Self> {
        Arc::new(Self { place: Mutex::new(place), sessions: Mutex::default() })
    }

    pub fn session(self: &Arc<Self>, database: Option<&str>, role: Role) -> Session {
        let mut sessions = lock(&self.sessions);
        if let Some(session) = sessions.iter().find(|session| session.is_for(database, role)) {
            return session.clone();
        }
        let session = Session::new(self.clone(), database, role);
        sessions.push(session.clone());
        session
    }

    pub fn open(&self, database: Option<&str>, role: Role) -> Result<wit::Session> {
        wit::read_money_as_text();
        Ok(match &*lock(&self.place) {
            Place::Invocation => wit::open(database, role)?,
            Place::Apart(context) => context.open(database, role)?,
            Place::Ended => {
                return Err(Error::invalid(
                    "already-ended",
                    "this session's context has ended; use the session only inside it",
                ));
            }
        })
    }

    pub fn child(&self) -> OwnedContext {
        let place = lock(&self.place);
        let parent = if let Place::Apart(parent) = &*place { Some(parent.as_wit()) } else { None };
        OwnedContext(Self::new(Place::Apart(Box::new(wit::Context::new(parent)))))
    }
}

/// Dropping it rolls the context back, whoever still holds one of its sessions.
pub(super) struct OwnedContext(pub Arc<Context>);

impl OwnedContext {
    pub fn end(&self) -> Option<wit::Context> {
        lock(&self.0.sessions).clear();
        match std::mem::replace(&mut *lock(&self.0.place), Place::Ended) {
            Place::Apart(context) => Some(context.into_wit()),
            _ => None,
        }
    }
}

impl Drop for OwnedContext {
    fn drop(&mut self) {
        self.end();
    }
}
