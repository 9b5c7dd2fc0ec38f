//! No bytes from a server make `wire` panic, hang, or pass its allowance.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::BufMut;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::sync::CancellationToken;

use super::codec::{decode_cell, encode_params};
use super::types::Type;
use super::*;
use crate::budget::Budget;
use crate::fuzzing::rounds;

const BUDGET: usize = 4000;

/// Answers each write with its next reply, a few bytes at a time, and hangs up when it has none.
struct Script {
    replies: VecDeque<Vec<u8>>,
    arrived: VecDeque<u8>,
    at_once: usize,
}

impl AsyncRead for Script {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.arrived.is_empty() && !self.replies.is_empty() {
            return Poll::Pending;
        }
        let count = self.at_once.min(self.arrived.len()).min(buffer.remaining());
        buffer.put_slice(&self.arrived.drain(..count).collect::<Vec<_>>());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Script {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let reply = self.replies.pop_front().unwrap_or_default();
        self.arrived.extend(reply);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// Changes, drops, repeats or cuts off some of the bytes.
fn mutate(random: &mut StdRng, bytes: &mut Vec<u8>) {
    for _ in 0..random.random_range(1..4) {
        let start = random.random_range(0..=bytes.len());
        let end = bytes.len().min(start + random.random_range(0..12));
        let replacement = match random.random_range(0..8) {
            0 => return bytes.truncate(start),
            1 => Vec::new(),
            2 => bytes[start..end].repeat(2),
            3 => [i32::MAX, i32::MIN, -1, 0, 1].choose(random).unwrap().to_be_bytes().into(),
            4 => vec![*[0, 0x7f, 0xff].choose(random).unwrap(); end - start],
            _ => {
                if let Some(byte) = bytes.get_mut(start) {
                    *byte = if random.random() { random.random() } else { byte.wrapping_add(1) };
                }
                continue;
            }
        };
        bytes.splice(start..end, replacement);
    }
}

fn message(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

fn row(cells: &[&[u8]]) -> Vec<u8> {
    let mut body = (cells.len() as u16).to_be_bytes().to_vec();
    for cell in cells {
        body.put_u32(cell.len() as u32);
        body.put_slice(cell);
    }
    message(b'D', &body)
}

fn columns(oids: &[u32], format: u16) -> Vec<u8> {
    let mut body = (oids.len() as u16).to_be_bytes().to_vec();
    for oid in oids {
        body.put_slice(b"c\0\0\0\0\0\0\0");
        body.put_u32(*oid);
        body.put_bytes(0xff, 6);
        body.put_u16(format);
    }
    message(b'T', &body)
}

/// 12.5
const NUMERIC: &[u8] = b"\0\x02\0\0\0\0\0\x01\0\x0c\x13\x88";
/// {12.5,NULL}
const NUMERICS: &[u8] = b"\0\0\0\x01\0\0\0\x01\0\0\x06\xa4\0\0\0\x02\0\0\0\x01\
    \0\0\0\x0c\0\x02\0\0\0\0\0\x01\0\x0c\x13\x88\xff\xff\xff\xff";

/// Three batches, and the messages of each of their round trips.
fn conversation() -> (Vec<Vec<Step>>, Vec<Vec<Vec<u8>>>) {
    let statement = |sql: &str| {
        let param_sets = vec![vec![Scalar::Text("glad".into()).into()]];
        Arc::new(Statement {
            sql: sql.into(),
            param_sets,
            keeps_rows: true,
            reuse: Reuse::Prepared,
        })
    };
    let command =
        |sql: &'static str| Step::Command { sql: sql.into(), params: Vec::new(), prepared: true };
    let execute = Step::Execute { statement: statement("select"), identity: Some("".into()) };
    let batches = vec![
        vec![command("BEGIN"), execute, Step::Sync],
        vec![Step::CopyIn(statement("copy"))],
        vec![Step::CopyDone],
    ];
    let (parsed, bound, ready) = (message(b'1', b""), message(b'2', b""), message(b'Z', b"T"));
    let done = |tag: &str| message(b'C', &[tag.as_bytes(), b"\0"].concat());
    let params = message(b't', b"\0\x01\0\x01\x86\xa0");
    let mood = row(&[b"100000", b"mood", b"e", b"0", b"0", b",", b"t", b""]);
    let notice = message(b'N', b"SWARNING\0VWARNING\0C01000\0Mlow\0\0");
    let trips = vec![
        vec![
            parsed.clone(),
            bound.clone(),
            done("BEGIN"),
            parsed.clone(),
            params,
            columns(&[100_000, 1231], 0),
            ready.clone(),
        ],
        vec![parsed, bound.clone(), mood, done("SELECT 1"), ready.clone()],
        vec![
            bound,
            notice,
            row(&[b"glad", NUMERICS]),
            done("SELECT 1"),
            message(b'S', b"TimeZone\0UTC\0"),
            ready,
        ],
        vec![message(b'G', b"\0\0\0")],
        vec![
            message(b'E', b"SERROR\0VERROR\0C22P02\0Mbad\0WCOPY t, line 1: x\0\0"),
            message(b'Z', b"E"),
        ],
        Vec::new(),
    ];
    (batches, trips)
}

fn connect(replies: VecDeque<Vec<u8>>, at_once: usize) -> Connection {
    let mut connection =
        Connection::new(|_| None, Arc::new(Catalog::new(4)), 4, &CancellationToken::new());
    *connection.socket() = Some(Box::new(Script { replies, arrived: VecDeque::new(), at_once }));
    connection
}

/// The replies to each batch, up to the first that closes the connection.
fn converse(batches: &[Vec<Step>], mut connection: Connection) -> Vec<Replies> {
    let mut all = Vec::new();
    for steps in batches {
        let charge = || Some(Budget::new(BUDGET).open());
        let mut exchange = Exchange::new(
            &mut connection,
            steps,
            Allowance {
                params: charge(),
                rows: charge(),
                as_text: AsText { money: true, raw: false, all: false },
            },
        );
        // The exchange is pending only if the server falls silent, which a caller's deadline ends.
        let _ = exchange.poll_run(&mut Context::from_waker(Waker::noop()));
        let replies = exchange.finish();
        assert!(replies.failure.is_some() || replies.completions.len() == steps.len());
        assert!(replies.rows.cells.iter().map(Value::size).sum::<usize>() <= BUDGET);
        assert_eq!(replies.status.is_some(), connection.socket().is_some());
        all.push(replies);
    }
    all
}

#[test]
fn sound_replies_are_matched_to_their_steps_however_they_are_cut_up() {
    for at_once in [1, 7, 1000] {
        let (batches, trips) = conversation();
        let replies =
            converse(&batches, connect(trips.iter().map(|trip| trip.concat()).collect(), at_once));
        let elements = vec![Scalar::Numeric("12.5".into()), Scalar::Null];
        let array = Array { dimensions: vec![Dimension { length: 2, lower_bound: 1 }], elements };
        assert_eq!(
            replies[0].rows.cells,
            [Scalar::Text("glad".into()).into(), Value::Array(Box::new(array))]
        );
        assert_eq!(
            (replies[0].completions[1].tag, replies[0].notices[0].0),
            (CommandTag::Query, 1)
        );
        let failure = &replies[2].failure;
        assert!(matches!(failure, Some(StepFailure::Error(error)) if error.code() == "22P02"));
        assert_eq!(replies[2].status, Some(TransactionStatus::Failed));
    }
}

#[test]
fn damaged_replies_end_in_a_failure_or_in_whole_steps() {
    rounds(|random| {
        let (batches, mut trips) = conversation();
        let owes_commit = random.random();
        if owes_commit {
            trips[0].splice(..0, committed());
        }
        let any = trips.concat();
        for _ in 0..random.random_range(1..3) {
            let trip = &mut trips[random.random_range(0..5)];
            let index = random.random_range(0..trip.len());
            match random.random_range(0..5) {
                0 => trip.insert(index, any.choose(random).unwrap().clone()),
                1 => trip[index] = any.choose(random).unwrap().clone(),
                2 => mutate(random, &mut trip[index]),
                // With its length put right, the damage reaches the code that reads the body.
                _ if let Some((&[tag, ..], body)) = trip[index].split_first_chunk::<5>() => {
                    let mut body = body.to_vec();
                    mutate(random, &mut body);
                    trip[index] = message(tag, &body);
                }
                _ => {}
            }
        }
        let replies = trips.iter().map(|trip| trip.concat()).collect();
        let mut connection = connect(replies, random.random_range(1..200));
        if owes_commit {
            connection.owe_commit("earlier".into());
        }
        converse(&batches, connection);
    });
}

/// The replies to an unawaited COMMIT at the head of a batch.
fn committed() -> [Vec<u8>; 3] {
    [message(b'1', b""), message(b'2', b""), message(b'C', b"COMMIT\0")]
}

/// The replies to a lone Sync that follows an unawaited COMMIT, if the server sends `messages`.
fn behind_a_commit(is_sent_alone: bool, messages: &[Vec<u8>]) -> Replies {
    let silence = is_sent_alone.then(Vec::new);
    let mut connection = connect(silence.into_iter().chain([messages.concat()]).collect(), 1000);
    connection.owe_commit("earlier".into());
    if is_sent_alone {
        connection.send_commit();
    }
    converse(&[vec![Step::Sync]], connection).remove(0)
}

#[test]
fn a_batch_gets_none_of_the_replies_to_the_commit_before_it() {
    let warning = message(b'N', b"VWARNING\0RSyncRepWaitForLSN\0\0");
    let refusal = message(b'E', b"VERROR\0C57014\0RProcessInterrupts\0\0");
    let (ready, [parsed, bound, done]) = (message(b'Z', b"I"), committed());
    for (is_sent_alone, messages) in [
        (false, vec![parsed, bound, warning.clone(), done.clone(), ready.clone()]),
        (true, vec![warning, done, ready.clone(), ready.clone()]),
        (true, vec![refusal, ready.clone(), ready]),
    ] {
        let replies = behind_a_commit(is_sent_alone, &messages);
        assert!(replies.failure.is_none() && replies.notices.is_empty() && !replies.unreplicated);
        assert_eq!(replies.completions[0].tag, CommandTag::Other);
    }
}

#[test]
fn a_batch_counts_as_unsent_only_if_postgresql_itself_refused_the_commit_before_it() {
    let refusal = message(b'E', b"VERROR\0C57014\0RProcessInterrupts\0\0");
    for (is_sent_alone, messages, sent) in [
        (false, vec![refusal.clone()], 0),
        (true, vec![refusal, message(b'Z', b"E")], 0),
        (false, vec![message(b'E', b"SERROR\0C08P01\0\0")], 1),
        (false, vec![], 1),
    ] {
        let replies = behind_a_commit(is_sent_alone, &messages);
        assert!(matches!(replies.failure, Some(StepFailure::Lost { .. })));
        assert_eq!((replies.sent, replies.status), (sent, None));
    }
}

#[test]
fn any_cell_is_read_within_its_room_and_can_be_bound_again() {
    let types: Vec<_> = (0..7000).filter_map(Type::builtin).collect();
    let samples: [&[u8]; 6] = [
        NUMERIC,
        NUMERICS,
        &[0x7f; 16],
        b"\x01{\"a\": 1}",
        br#"[0:1][1:2]={{a,"b\"c"},{NULL,"}"}}"#,
        b"{1;2}",
    ];
    rounds(|random| {
        let mut cell = samples.choose(random).unwrap().to_vec();
        mutate(random, &mut cell);
        for _ in 0..20 {
            let [ty, target] = [(); 2].map(|()| types.choose(random).unwrap());
            let Some(value) = decode_cell(
                Some(&cell),
                ty,
                AsText { money: random.random(), raw: random.random(), all: random.random() },
                &mut Budget::new(BUDGET).open(),
            ) else {
                continue;
            };
            assert!(value.size() <= BUDGET);

            assert!(
                encode_params(&[value], std::slice::from_ref(target), Some(2))
                    .map_or_else(|problem| problem.contains("$1"), |params| params.len() == 1)
            );
        }
    });
}
