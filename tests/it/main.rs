//! vconfs from outside, on the kernel's real FUSE. Without FUSE these tests fail.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a panic is how a test's fixture fails"
)]

mod bucket_server;
mod fixtures;
mod harness;
mod identity;

mod archives;
mod bucket_access;
mod buckets;
mod commands;
mod encrypted;
mod faults;
mod fetch;
mod index;
mod input;
mod kernel;
mod live;
mod mail;
mod moto;
mod outages;
mod promises;
mod report;
mod search;
mod shapes;
mod signed;
mod speech;
mod system;
mod tree;
mod unread;
mod verdicts;
