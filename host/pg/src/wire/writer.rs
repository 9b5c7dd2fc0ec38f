//! Turns a batch's steps into messages, in as few round trips as the cache allows.
//!
//! A statement that has never been described ends a round trip, as its parameters cannot be encoded
//! without their types. Any other goes out at once.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use postgres_protocol::Oid;

use super::cache::{Key, MAX_CACHED_SQL_BYTES, Prepared};
use super::codec::{Param, encode_params};
use super::connection::Backend;
use super::description::{Description, Shape};
use super::pipeline::{Destination, Expected};
use super::types::{self, Type, TypeRow};
use super::{AsText, Column, Reuse, Statement, Step, StepFailure, Unexpected};
use crate::budget::Charge;

/// More would only push one another out of the cache.
const MAX_PREPARED_AT_ONCE: usize = 32;
const MONEY_SCALE: &str = "SELECT pg_catalog.scale(1::pg_catalog.money::pg_catalog.numeric)";

/// What the writer has asked for, and the reader is to fill in.
#[derive(Default)]
pub(super) struct Requests {
    /// In the order of their Describe messages.
    pub describing: VecDeque<Describing>,
    /// Commands that this batch has prepared, each with its step.
    pub commands: Vec<(usize, Key)>,
    /// The columns of the rows that are kept.
    pub columns: Option<Arc<[Column]>>,
    /// The steps that rest on what a cache said.
    pub cached_steps: Vec<(usize, Arc<Description>)>,
    pub unknown: Option<Unknown>,
}

pub(super) struct Describing {
    pub key: Option<Key>,
    /// `None` for the unnamed statement.
    pub name: Option<Arc<str>>,
    /// The next step cannot be written without it.
    pub is_awaited: bool,
}

/// The next step's statement, while its types are being found.
pub(super) struct Unknown {
    pub request: Describing,
    pub shape: Shape,
    pub types: HashMap<Oid, TypeRow>,
    pub money_scale: Option<u8>,
    pub look_ups: usize,
}

/// How a statement is to be run.
struct Source {
    description: Arc<Description>,
    /// Of a prepared statement that has this description.
    name: Option<Arc<str>>,
    /// The server gave the description in this very exchange.
    is_fresh: bool,
}

pub(super) struct Writer {
    /// The first step that has not been written.
    pub next: usize,
    pub requests: Requests,
    /// Why the next step never will be.
    pub refusal: Option<StepFailure>,
    pub as_text: AsText,
    /// For what encoding adds to the size of the parameters.
    pub room: Option<Charge>,
}

impl Writer {
    /// Writes the next round trip.
    pub fn write(&mut self, steps: &[Step], backend: &mut Backend) -> Result<(), Unexpected> {
        let mut fresh = None;
        if let Some(unknown) = self.requests.unknown.take() {
            let Some(source) = self.resolve(unknown, backend)? else { return Ok(()) };
            fresh = Some(source);
        }
        if matches!(steps.last(), Some(Step::Sync)) {
            backend.statements.dropped.drain(..).for_each(|name| backend.pipeline.close(&name));
        }
        while let Some(step) = steps.get(self.next) {
            let pipeline = &mut backend.pipeline;
            match step {
                Step::Command { sql, params, prepared } => {
                    self.command(sql, params, *prepared, backend)
                }
                Step::Execute { statement, identity } => {
                    if !self.statement(statement, identity.as_ref(), fresh.take(), backend) {
                        backend.pipeline.sync();
                        break;
                    }
                }
                Step::Parse(statement) => pipeline.parse("", &statement.sql, &[]),
                Step::Flush => pipeline.flush(),
                Step::Sync => pipeline.sync(),
                Step::CopyIn(statement) => pipeline.copy_in(&statement.sql),
                Step::CopyData(data) => pipeline.copy_data(data),
                Step::CopyDone => pipeline.end_copy(true),
                Step::CopyFail => pipeline.end_copy(false),
            }
            backend.pipeline.expected.push_back(Expected::EndOfStep);
            self.next += 1;
        }
        Ok(())
    }

    #[expect(clippy::ptr_arg, reason = "only a constant is prepared")]
    fn command(
        &mut self,
        sql: &Cow<'static, str>,
        params: &[String],
        prepared: bool,
        backend: &mut Backend,
    ) {
        let Backend { statements, pipeline, .. } = backend;
        let key = match sql {
            Cow::Borrowed(sql) if prepared => Some(Key::Command(sql)),
            _ => None,
        };
        if let Some(known) = key.as_ref().and_then(|key| statements.get(key)) {
            return pipeline.run_as_text(&known.name, params, Destination::Cell);
        }
        let name = key.and_then(|key| {
            let name = statements.new_name(sql)?;
            statements.insert(key.clone(), Prepared { name: name.clone(), description: None });
            self.requests.commands.push((self.next, key));
            Some(name)
        });
        let name = name.as_deref().unwrap_or_default();
        pipeline.parse(name, sql, &[]);
        pipeline.run_as_text(name, params, Destination::Cell);
    }

    /// False if the round trip must end here: the statement is being described, or is refused.
    fn statement(
        &mut self,
        statement: &Statement,
        identity: Option<&Arc<str>>,
        fresh: Option<Source>,
        backend: &mut Backend,
    ) -> bool {
        let is_cached = statement.sql.len() <= MAX_CACHED_SQL_BYTES
            && !matches!(statement.reuse, Reuse::Own(_));
        let key = identity.filter(|_| is_cached).map(|identity| Key::Statement {
            sql: statement.sql.clone(),
            identity: identity.clone(),
            reported: backend.reported.joined.clone(),
        });
        let before = (
            backend.pipeline.out.len(),
            backend.pipeline.expected.len(),
            self.requests.describing.len(),
        );
        if let Some(source) = fresh.or_else(|| self.look_in_cache(statement, key.as_ref(), backend))
        {
            let Err(refusal) = self.run(statement, &source, backend) else {
                if let Reuse::Own(own) = &statement.reuse {
                    let _ = own.set(source.description);
                }
                return true;
            };
            backend.pipeline.out.truncate(before.0);
            backend.pipeline.expected.truncate(before.1);
            self.requests.describing.truncate(before.2);
            // If the parameters do not fit what the cache said, its types may be out of date.
            if source.is_fresh {
                self.refusal = Some(refusal);
                return false;
            }
        }
        let prepares = key.is_some() && matches!(statement.reuse, Reuse::Prepared);
        let name = prepares.then(|| backend.statements.new_name(&statement.sql)).flatten();
        self.describe(statement, Describing { key, name, is_awaited: true }, backend);
        false
    }

    /// Also has the server confirm or prepare the statement for next time, where that is due.
    fn look_in_cache(
        &mut self,
        statement: &Statement,
        key: Option<&Key>,
        backend: &mut Backend,
    ) -> Option<Source> {
        let source = |description, name| Source { description, name, is_fresh: false };
        if let Reuse::Own(own) = &statement.reuse {
            return Some(source(own.get()?.clone(), None));
        }
        let key = key?;
        let prepared =
            backend.statements.get(key).and_then(|known| Some((known.description?, known.name)));
        if let Some((description, name)) = &prepared
            && backend.catalog.is_confirmed(description)
        {
            return Some(source(description.clone(), Some(name.clone())));
        }
        let description = backend.catalog.description(key)?;
        let describing = &self.requests.describing;
        if describing.len() < MAX_PREPARED_AT_ONCE
            && describing.iter().all(|other| other.key.as_ref() != Some(key))
        {
            let is_prepared = prepared.is_some_and(|(own, _)| Arc::ptr_eq(&own, &description));
            let prepares = !is_prepared && matches!(statement.reuse, Reuse::Prepared);
            let name = prepares.then(|| backend.statements.new_name(&statement.sql)).flatten();
            if name.is_some() || !backend.catalog.is_confirmed(&description) {
                self.describe(
                    statement,
                    Describing { key: Some(key.clone()), name, is_awaited: false },
                    backend,
                );
            }
        }
        Some(source(description, None))
    }

    fn describe(&mut self, statement: &Statement, request: Describing, backend: &mut Backend) {
        let name = request.name.as_deref().unwrap_or_default();
        backend.pipeline.parse(name, &statement.sql, &[]);
        backend.pipeline.describe_statement(name);
        self.requests.describing.push_back(request);
    }

    /// Completes a description, or else writes a round trip that asks for what it lacks.
    fn resolve(
        &mut self,
        mut unknown: Unknown,
        backend: &mut Backend,
    ) -> Result<Option<Source>, Unexpected> {
        let Backend { catalog, pipeline, statements, .. } = backend;
        let mut entries = catalog.entries();
        let missing = entries.types.learn(&unknown.types, unknown.shape.oids());
        let Describing { key, name, .. } = &unknown.request;
        if let Some(description) =
            catalog.confirm(&mut entries, key.as_ref(), &unknown.shape, unknown.money_scale)
        {
            if description.money_scale.is_some() {
                statements.dropped.extend(name.clone());
                return Ok(Some(Source { description, name: None, is_fresh: true }));
            }
            if let (Some(key), Some(name)) = (key, name) {
                statements.insert(
                    key.clone(),
                    Prepared { name: name.clone(), description: Some(description.clone()) },
                );
            }
            // A look-up takes the place of the unnamed statement.
            let name = name.clone().or((unknown.look_ups == 0).then(|| "".into()));
            return Ok(Some(Source { description, name, is_fresh: true }));
        }
        unknown.look_ups += 1;
        if unknown.look_ups > types::MAX_LEVELS {
            return Err(Unexpected);
        }
        if missing.is_empty() {
            pipeline.parse("", MONEY_SCALE, &[]);
            pipeline.run_as_text("", &[], Destination::MoneyScale);
        } else {
            let oids: Vec<_> = missing.iter().map(Oid::to_string).collect();
            pipeline.parse("", types::LOOK_UP, &[]);
            pipeline.run_as_text("", &[format!("{{{}}}", oids.join(","))], Destination::Types);
        }
        pipeline.sync();
        self.requests.unknown = Some(unknown);
        Ok(None)
    }

    fn run(
        &mut self,
        statement: &Statement,
        source: &Source,
        backend: &mut Backend,
    ) -> Result<(), StepFailure> {
        let Source { description, name, is_fresh } = source;
        let pipeline = &mut backend.pipeline;
        let is_binary = |column: &Column| !column.ty.is_read_as_text(self.as_text);
        let formats: Cow<'_, [bool]> = match description.columns.iter().all(is_binary) {
            true => Cow::Borrowed(&[true]),
            false => description.columns.iter().map(is_binary).collect(),
        };
        let mut parsed_with: Option<Vec<Oid>> = None;
        for (index, values) in statement.param_sets.iter().enumerate() {
            let params = encode_params(values, description).map_err(|problem| {
                StepFailure::BadParameter(match statement.param_sets.len() {
                    1 => problem,
                    _ => format!("in parameter set {}, {problem}", index + 1),
                })
            })?;
            let sizes =
                params.iter().zip(values).map(|(param, value)| (param.bytes().len(), value.size()));
            let growth = sizes.clone().map(|(sent, given)| sent.saturating_sub(given)).sum();
            if sizes.map(|(sent, _)| sent).sum::<usize>() > super::MAX_MESSAGE_BYTES
                || (growth > 0 && !self.room.as_mut().is_some_and(|room| room.add(growth)))
            {
                return Err(StepFailure::ParamsTooLarge);
            }
            let typed = || params.iter().zip(&description.params);
            match name
                .as_ref()
                .filter(|_| *is_fresh || !typed().any(|(param, ty)| param.needs_current_type(ty)))
            {
                Some(name) => pipeline.bind(name, &params, &formats),
                // Only binary values are given their types. The server reads text as the schema now is.
                None => {
                    let declared =
                        |(index, (param, ty)): (usize, (&Param<'_>, &Arc<Type>))| match param {
                            Param::Binary(_) => ty.oid,
                            Param::Text(_) => 0,
                            // Any type will do, so it is no reason to parse again.
                            Param::Null => parsed_with.as_ref().map_or(0, |types| types[index]),
                        };
                    let types: Vec<_> = typed().enumerate().map(declared).collect();
                    if parsed_with.as_ref() != Some(&types) {
                        pipeline.parse("", &statement.sql, parsed_with.insert(types));
                    }
                    pipeline.bind("", &params, &formats);
                    if statement.keeps_rows {
                        pipeline.describe_portal();
                    }
                }
            }
            pipeline.execute(if statement.keeps_rows {
                Destination::Result
            } else {
                Destination::Nowhere
            });
        }
        if statement.keeps_rows {
            self.requests.columns = Some(description.columns.clone());
        }
        if !is_fresh {
            self.requests.cached_steps.push((self.next, description.clone()));
        }
        Ok(())
    }
}
