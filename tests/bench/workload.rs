//! The SQL that every server in the benchmark runs, on `pgbench -i -s 10` data.

pub const ACCOUNTS: i32 = 1_000_000;
pub const BALANCE: &str = "select abalance from pgbench_accounts where aid = $1";
pub const UPDATE: &str = "update pgbench_accounts set abalance = abalance + 1 where aid = $1";
pub const HISTORY: &str =
    "insert into pgbench_history (tid, bid, aid, delta, mtime) values (1, 1, $1, 1, now())";
pub const ROWS: &str = "select aid, abalance from pgbench_accounts where aid <= $1";
