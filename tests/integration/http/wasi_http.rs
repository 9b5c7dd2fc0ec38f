//! The HTTP tests again, on a script guest that exports only `wasi:http`.

macro_rules! again {
    ($($folder:ident::$module:ident::$test:ident,)*) => {$(
        #[test]
        fn $test() {
            crate::support::app::USES_RELEASED_GUEST.set(true);
            crate::$folder::$module::$test();
        }
    )*};
}

again! {
    commit::rule::a_status_below_400_commits_and_any_other_rolls_back,
    commit::rule::a_panic_or_too_much_memory_rolls_back,
    commit::rule::a_client_that_leaves_rolls_back,
    commit::rule::a_failed_commit_replaces_the_response,
    commit::rule::a_stream_flows_early_and_breaks_if_its_commit_fails,
    http::routing::http2_commits_too,
    http::routing::headers_and_lengths_are_checked_and_those_of_one_connection_dropped,
    http::routing::outbound_calls_reach_only_the_allowed_origins,
    commit::idempotency::a_repeat_gets_the_stored_response_and_another_request_gets_422,
    commit::idempotency::a_response_too_large_to_keep_still_happens_once_and_keys_expire,
    runtime::limits::a_large_body_is_refused_whether_declared_or_chunked,
    runtime::limits::slow_and_malformed_clients_are_dropped,
}
