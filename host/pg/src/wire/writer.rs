//! Turns a batch's steps into messages, in as few round trips as the cache allows.
//!
//! A statement that has never been described ends a round trip, as its parameters cannot be encoded
//! without their types. Any other goes out at once.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use postgres_protocol::Oid;

use super::cache::{CacheKey, MAX_CACHED_SQL_BYTES, PreparedStatement};
use super::codec::{Param, encode_params};
use super::connection::ProtocolState;
use super::description::{Description, RawDescription};
use super::frames::BadMessage;
use super::pipeline::{Destination, Expected};
use super::types::{self, Type, TypeRow};
use super::unawaited_commit::{Progress, UNAWAITED_COMMIT};
use super::{AsText, Column, Reuse, Statement, Step, StepFailure};
use crate::budget::Charge;

/// More would only push one another out of the cache.
const MAX_PREPARED_AT_ONCE: usize = 32;
const MONEY_SCALE: &str = "SELECT pg_catalog.scale(1::pg_catalog.money::pg_catalog.numeric)";

/// What the writer has asked for, and the reader is to fill in.
#[derive(Default)]
pub(super) struct Requests {
    /// In the order of their Describe messages.
    pub describing: VecDeque<DescribeRequest>,
    /// Commands that this batch has prepared, each with its step.
    pub commands: Vec<(usize, CacheKey)>,
    /// The columns of the rows that are kept.
    pub columns: Option<Arc<[Column]>>,
    /// The steps that were encoded with a cached description.
    pub cached_steps: Vec<(usize, Arc<Description>)>,
    pub pending: Option<PendingDescription>,
}

/// A Describe message whose answer has not been read yet.
pub(super) struct DescribeRequest {
    pub key: Option<CacheKey>,
    /// `None` for the unnamed statement.
    pub name: Option<Arc<str>>,
    /// The next step cannot be written until the answer comes.
    pub is_awaited: bool,
}

/// The description of the next step's statement, while its types are being looked up.
pub(super) struct PendingDescription {
    pub request: DescribeRequest,
    pub raw: RawDescription,
    pub types: HashMap<Oid, TypeRow>,
    pub money_scale: Option<u8>,
    pub look_ups: usize,
}

/// What the writer needs to bind a statement.
struct BindTarget {
    description: Arc<Description>,
    /// The prepared statement that has this description. With `None`, the SQL is parsed again.
    name: Option<Arc<str>>,
    /// The server gave the description in this very exchange.
    is_fresh: bool,
}

/// Writes one batch's messages, a round trip at a time.
pub(super) struct Writer {
    /// The first step that has not been written.
    pub next: usize,
    pub requests: Requests,
    /// Why the next step will never be written.
    pub refusal: Option<StepFailure>,
    pub as_text: AsText,
    /// Pays for the bytes that encoding adds to the parameters.
    pub charge: Option<Charge>,
}

impl Writer {
    /// Writes the next round trip.
    pub fn write(&mut self, steps: &[Step], state: &mut ProtocolState) -> Result<(), BadMessage> {
        if let Some(commit) = &mut state.unawaited_commit
            && commit.progress == Progress::Unsent
        {
            commit.progress = Progress::LeadsBatch;
            self.command(&UNAWAITED_COMMIT.into(), &[], true, state);
            // The COMMIT is no step of this batch, so its replies never reach the reader.
            state.pipeline.expected.clear();
        }
        let mut fresh = None;
        if let Some(pending) = self.requests.pending.take() {
            let Some(target) = self.resolve(pending, state)? else { return Ok(()) };
            fresh = Some(target);
        }
        if matches!(steps.last(), Some(Step::Sync)) {
            state.statements.dropped.drain(..).for_each(|name| state.pipeline.close(&name));
        }
        while let Some(step) = steps.get(self.next) {
            let pipeline = &mut state.pipeline;
            match step {
                Step::Command { sql, params, prepared } => {
                    self.command(sql, params, *prepared, state)
                }
                Step::Execute { statement, identity } => {
                    if !self.statement(statement, identity.as_ref(), fresh.take(), state) {
                        state.pipeline.sync();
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
            state.pipeline.expected.push_back(Expected::EndOfStep);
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
        state: &mut ProtocolState,
    ) {
        let ProtocolState { statements, pipeline, .. } = state;
        let key = match sql {
            Cow::Borrowed(sql) if prepared => Some(CacheKey::Command(sql)),
            _ => None,
        };
        if let Some(known) = key.as_ref().and_then(|key| statements.get(key)) {
            return pipeline.run_as_text(&known.name, params, Destination::Cell);
        }
        let name = key.and_then(|key| {
            let name = statements.new_name(sql)?;
            statements
                .insert(key.clone(), PreparedStatement { name: name.clone(), description: None });
            self.requests.commands.push((self.next, key));
            Some(name)
        });
        let name = name.as_deref().unwrap_or_default();
        pipeline.parse(name, sql, &[]);
        pipeline.run_as_text(name, params, Destination::Cell);
    }

    /// Writes a statement's messages. False if the round trip must end here, as the statement is
    /// being described or has been refused.
    fn statement(
        &mut self,
        statement: &Statement,
        identity: Option<&Arc<str>>,
        fresh: Option<BindTarget>,
        state: &mut ProtocolState,
    ) -> bool {
        let is_cached = statement.sql.len() <= MAX_CACHED_SQL_BYTES
            && !matches!(statement.reuse, Reuse::Own(_));
        let key = identity.filter(|_| is_cached).map(|identity| CacheKey::Statement {
            sql: statement.sql.clone(),
            identity: identity.clone(),
            reported: state.reported.joined.clone(),
        });
        let before = (
            state.pipeline.out.len(),
            state.pipeline.expected.len(),
            self.requests.describing.len(),
        );
        if let Some(target) = fresh.or_else(|| self.look_in_cache(statement, key.as_ref(), state)) {
            let Err(refusal) = self.run(statement, &target, state) else {
                if let Reuse::Own(own) = &statement.reuse {
                    let _ = own.set(target.description);
                }
                return true;
            };
            state.pipeline.out.truncate(before.0);
            state.pipeline.expected.truncate(before.1);
            self.requests.describing.truncate(before.2);
            // Only a fresh description can refuse parameters. A cached one may be out of date, so
            // the statement is described again.
            if target.is_fresh {
                self.refusal = Some(refusal);
                return false;
            }
        }
        let prepares = key.is_some() && matches!(statement.reuse, Reuse::Prepared);
        let name = prepares.then(|| state.statements.new_name(&statement.sql)).flatten();
        self.describe(statement, DescribeRequest { key, name, is_awaited: true }, state);
        false
    }

    /// Finds the statement's cached description. Where due, also has the server confirm or prepare
    /// the statement for its next run.
    fn look_in_cache(
        &mut self,
        statement: &Statement,
        key: Option<&CacheKey>,
        state: &mut ProtocolState,
    ) -> Option<BindTarget> {
        let target = |description, name| BindTarget { description, name, is_fresh: false };
        if let Reuse::Own(own) = &statement.reuse {
            return Some(target(own.get()?.clone(), None));
        }
        let key = key?;
        let prepared =
            state.statements.get(key).and_then(|known| Some((known.description?, known.name)));
        if let Some((description, name)) = &prepared
            && state.catalog.is_confirmed(description)
        {
            return Some(target(description.clone(), Some(name.clone())));
        }
        let description = state.catalog.description(key)?;
        let describing = &self.requests.describing;
        if describing.len() < MAX_PREPARED_AT_ONCE
            && describing.iter().all(|other| other.key.as_ref() != Some(key))
        {
            let is_prepared = prepared.is_some_and(|(own, _)| Arc::ptr_eq(&own, &description));
            let prepares = !is_prepared && matches!(statement.reuse, Reuse::Prepared);
            let name = prepares.then(|| state.statements.new_name(&statement.sql)).flatten();
            if name.is_some() || !state.catalog.is_confirmed(&description) {
                let request = DescribeRequest { key: Some(key.clone()), name, is_awaited: false };
                self.describe(statement, request, state);
            }
        }
        Some(target(description, None))
    }

    fn describe(
        &mut self,
        statement: &Statement,
        request: DescribeRequest,
        state: &mut ProtocolState,
    ) {
        let name = request.name.as_deref().unwrap_or_default();
        state.pipeline.parse(name, &statement.sql, &[]);
        state.pipeline.describe_statement(name);
        self.requests.describing.push_back(request);
    }

    /// Completes a description, or else writes a round trip that asks for what it lacks.
    fn resolve(
        &mut self,
        mut pending: PendingDescription,
        state: &mut ProtocolState,
    ) -> Result<Option<BindTarget>, BadMessage> {
        let ProtocolState { catalog, pipeline, statements, .. } = state;
        let mut entries = catalog.entries();
        let missing = entries.types.learn(&pending.types, pending.raw.oids());
        let DescribeRequest { key, name, .. } = &pending.request;
        if let Some(description) =
            catalog.confirm(&mut entries, key.as_ref(), &pending.raw, pending.money_scale)
        {
            if description.money_scale.is_some() {
                statements.dropped.extend(name.clone());
                return Ok(Some(BindTarget { description, name: None, is_fresh: true }));
            }
            if let (Some(key), Some(name)) = (key, name) {
                let (name, description) = (name.clone(), Some(description.clone()));
                statements.insert(key.clone(), PreparedStatement { name, description });
            }
            // A look-up of types has replaced the unnamed statement, which must be parsed again.
            let name = name.clone().or((pending.look_ups == 0).then(|| "".into()));
            return Ok(Some(BindTarget { description, name, is_fresh: true }));
        }
        pending.look_ups += 1;
        if pending.look_ups > types::MAX_LEVELS {
            return Err(BadMessage);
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
        self.requests.pending = Some(pending);
        Ok(None)
    }

    fn run(
        &mut self,
        statement: &Statement,
        target: &BindTarget,
        state: &mut ProtocolState,
    ) -> Result<(), StepFailure> {
        let BindTarget { description, name, is_fresh } = target;
        let pipeline = &mut state.pipeline;
        let is_binary = |column: &Column| !column.ty.is_read_as_text(self.as_text);
        let formats: Cow<'_, [bool]> = match description.columns.iter().all(is_binary) {
            true => Cow::Borrowed(&[true]),
            false => description.columns.iter().map(is_binary).collect(),
        };
        let rows = if statement.keeps_rows { Destination::Result } else { Destination::Discard };
        let mut parsed_with: Option<Vec<Oid>> = None;
        for (index, values) in statement.param_sets.iter().enumerate() {
            let params = encode_params(values, &description.params, description.money_scale)
                .map_err(|problem| {
                    StepFailure::BadParameter(match statement.param_sets.len() {
                        1 => problem,
                        _ => format!("in parameter set {}, {problem}", index + 1),
                    })
                })?;
            let sizes =
                params.iter().zip(values).map(|(param, value)| (param.bytes().len(), value.size()));
            let growth = sizes.clone().map(|(sent, given)| sent.saturating_sub(given)).sum();
            if sizes.map(|(sent, _)| sent).sum::<usize>() > super::MAX_MESSAGE_BYTES
                || (growth > 0 && !self.charge.as_mut().is_some_and(|charge| charge.add(growth)))
            {
                return Err(StepFailure::ParamsTooLarge);
            }
            let typed = || params.iter().zip(&description.params);
            match name
                .as_ref()
                .filter(|_| *is_fresh || !typed().any(|(param, ty)| param.needs_current_type(ty)))
            {
                Some(name) => pipeline.bind(name, &params, &formats),
                // Declare only the types of binary values. The server infers those of text values
                // from the current schema.
                None => {
                    let declared =
                        |(index, (param, ty)): (usize, (&Param<'_>, &Arc<Type>))| match param {
                            Param::Binary(_) => ty.oid,
                            Param::Text(_) => 0,
                            // A NULL fits any type, so keep the last one and avoid another Parse.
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
            pipeline.execute(rows);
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
