//! The messages that are to be sent, and the replies that they are owed.

use std::collections::VecDeque;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use postgres_protocol::{IsNull, Oid};

use super::codec::Param;

/// A reply that the server owes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Expected {
    ParseComplete,
    CloseComplete,
    BindComplete,
    ParameterDescription,
    /// A statement's RowDescription or NoData.
    StatementColumns,
    /// A portal's RowDescription or NoData.
    PortalColumns,
    /// DataRows, then CommandComplete.
    Rows(Destination),
    CopyInResponse,
    ReadyForQuery,
    /// Not a message, but a marker that follows the last reply of a step.
    EndOfStep,
}

/// Where the reader puts a statement's rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Destination {
    Result,
    /// The rows are dropped, and only their count is kept.
    Discard,
    /// The first cell is kept, as text.
    Cell,
    /// The rows answer a look-up of types.
    Types,
    /// The row gives the number of decimal places of `money`.
    MoneyScale,
}

/// The write buffer, and the replies that its messages will get, in order.
#[derive(Default)]
pub(super) struct Pipeline {
    pub out: BytesMut,
    pub expected: VecDeque<Expected>,
    /// A message had a NUL in its text or was too long, so nothing in `out` may be sent.
    pub is_malformed: bool,
}

impl Pipeline {
    fn add<E>(&mut self, written: Result<(), E>, replies: &[Expected]) {
        self.is_malformed |= written.is_err();
        self.expected.extend(replies);
    }

    /// The server infers each type that is 0 or missing.
    pub fn parse(&mut self, name: &str, sql: &str, types: &[Oid]) {
        let written = frontend::parse(name, sql, types.iter().copied(), &mut self.out);
        self.add(written, &[Expected::ParseComplete]);
    }

    pub fn describe_statement(&mut self, name: &str) {
        let written = frontend::describe(b'S', name, &mut self.out);
        self.add(written, &[Expected::ParameterDescription, Expected::StatementColumns]);
    }

    pub fn describe_portal(&mut self) {
        let written = frontend::describe(b'P', "", &mut self.out);
        self.add(written, &[Expected::PortalColumns]);
    }

    /// `binary` has a flag for each column, or one for all of them.
    pub fn bind(&mut self, name: &str, params: &[Param<'_>], binary: &[bool]) {
        let formats = params.iter().map(|param| matches!(param, Param::Binary(_)).into());
        let put = |param: &Param<'_>, out: &mut BytesMut| {
            out.extend_from_slice(param.bytes());
            Ok(if matches!(param, Param::Null) { IsNull::Yes } else { IsNull::No })
        };
        let results = binary.iter().map(|flag| (*flag).into());
        let written = frontend::bind("", name, formats, params, put, results, &mut self.out);
        self.add(written, &[Expected::BindComplete]);
    }

    pub fn execute(&mut self, rows: Destination) {
        let written = frontend::execute("", 0, &mut self.out);
        self.add(written, &[Expected::Rows(rows)]);
    }

    /// Binds and executes, with the parameters and the rows as text.
    pub fn run_as_text(&mut self, name: &str, params: &[String], rows: Destination) {
        let params: Vec<_> = params.iter().map(|text| Param::Text(text.into())).collect();
        self.bind(name, &params, &[]);
        self.execute(rows);
    }

    pub fn close(&mut self, name: &str) {
        let written = frontend::close(b'S', name, &mut self.out);
        self.add(written, &[Expected::CloseComplete]);
    }

    pub fn flush(&mut self) {
        frontend::flush(&mut self.out);
    }

    pub fn sync(&mut self) {
        frontend::sync(&mut self.out);
        self.expected.push_back(Expected::ReadyForQuery);
    }

    /// As a simple query, a COPY ends in exactly one ReadyForQuery, however and whenever it fails.
    pub fn copy_in(&mut self, sql: &str) {
        let written = frontend::query(sql, &mut self.out);
        self.add(written, &[Expected::CopyInResponse]);
    }

    pub fn copy_data(&mut self, data: &[u8]) {
        for chunk in data.chunks(1 << 20) {
            let written = frontend::CopyData::new(chunk).map(|data| data.write(&mut self.out));
            self.add(written, &[]);
        }
    }

    /// Ends the data. Without `keep`, the server answers with an error.
    pub fn end_copy(&mut self, keep: bool) {
        let mut written = Ok(());
        if keep {
            frontend::copy_done(&mut self.out);
        } else {
            written = frontend::copy_fail("the guest left it unfinished", &mut self.out);
        }
        self.add(written, &[Expected::Rows(Destination::Result), Expected::ReadyForQuery]);
    }
}
