//! How txhost talks to PostgreSQL. Nothing here knows of sessions, guests or HTTP.
//!
//! | module | what it does |
//! | --- | --- |
//! | [`cluster`] | finds a database's master and replicas, and lends out pooled connections |
//! | [`wire`] | runs a batch of statements on one connection, and decodes the replies |
//! | [`budget`] | limits the bytes that parameters and results may take in the host |
//! | [`pem`], [`text`] | read certificates and text files, for this crate and those above it |
//!
//! A session uses the first two in turn. Each module's own doc shows its part in full.
//!
//! ```text
//! let mut lease = database.lease(role, position, &holder).await?;        // cluster
//! let mut exchange = Exchange::new(&mut lease.wire, &steps, allowance);  // wire
//! exchange.run().await;
//! let replies = exchange.finish();
//! lease.release(Some(borrower));                                         // cluster
//! ```
//!
//! Logins, probes and the host's own queries go through tokio-postgres. Only the statements of
//! sessions go through `wire`.

#![allow(missing_docs, reason = "only txhost uses this crate, and most names need no doc")]

pub mod budget;
pub mod cluster;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
pub mod pem;
pub mod text;
pub mod wire;
