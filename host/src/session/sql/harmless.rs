//! The words that may stand before `(` in a statement that leaves its session as it found it.

use std::collections::HashSet;
use std::sync::LazyLock;

const SYNTAX: &str = "all and any array as between by case cast conflict cube distinct else except exists \
    filter from group grouping having ilike in insert intersect join lateral like limit materialized not \
    offset on only or over returning rollup row select set sets some then union using values when where zone";

const TYPES: &str =
    "bit char character decimal float interval numeric time timestamp timestamptz varchar varying";

const FUNCTIONS: &str = "abs age array_agg array_append array_cat array_length array_position array_remove \
    array_to_json array_to_string avg bool_and bool_or btrim cardinality ceil ceiling char_length \
    clock_timestamp coalesce concat concat_ws count current_database current_schema current_setting date \
    date_bin date_part date_trunc decode dense_rank encode every exp extract first_value floor format \
    gen_random_uuid generate_series greatest initcap json_agg json_array_elements json_build_array \
    json_build_object json_object_agg jsonb_agg jsonb_array_elements jsonb_array_elements_text \
    jsonb_array_length jsonb_build_array jsonb_build_object jsonb_each jsonb_each_text jsonb_object_agg \
    jsonb_set jsonb_strip_nulls jsonb_typeof lag last_value lead least left length ln log lower lpad ltrim \
    make_date make_interval max md5 min mod now ntile nullif octet_length percentile_cont percentile_disc \
    pg_backend_pid pg_is_in_recovery pg_sleep pg_typeof plainto_tsquery position power random rank \
    regexp_match regexp_replace repeat replace reverse right round row_number row_to_json rpad rtrim sha256 \
    sign split_part sqrt starts_with statement_timestamp stddev string_agg string_to_array strpos substr \
    substring sum timezone to_char to_date to_json to_jsonb to_timestamp to_tsquery to_tsvector trim trunc \
    ts_rank unnest upper version websearch_to_tsquery";

pub(super) fn is_harmless(word: &str) -> bool {
    static WORDS: LazyLock<HashSet<&str>> = LazyLock::new(|| {
        [SYNTAX, TYPES, FUNCTIONS].into_iter().flat_map(str::split_whitespace).collect()
    });
    WORDS.contains(word) || WORDS.contains(word.to_ascii_lowercase().as_str())
}
