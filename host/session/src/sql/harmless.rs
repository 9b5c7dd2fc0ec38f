//! The words that may stand before `(` in a statement that leaves its session as it found it.

use std::collections::HashSet;
use std::sync::LazyLock;

const SYNTAX: &str = "all and any array as between by case cast conflict cube distinct else except exists \
    filter from group grouping having ilike in insert intersect join lateral like limit materialized not \
    offset on only or over returning rollup row select set sets some then union using values when where zone";

const TYPES: &str =
    "bit char character decimal float interval numeric time timestamp timestamptz varchar varying";

const FUNCTIONS: &str = "\
    abs acos age array_agg array_append array_cat array_dims array_fill array_length array_lower \
    array_ndims array_position array_positions array_prepend array_remove array_replace \
    array_to_json array_to_string array_upper ascii asin atan atan2 avg bit_and bit_length bit_or \
    bool_and bool_or btrim cardinality cbrt ceil ceiling char_length chr clock_timestamp coalesce \
    concat concat_ws corr cos count covar_pop covar_samp cume_dist current_database current_schema \
    current_setting date date_bin date_part date_trunc daterange decode degrees dense_rank div \
    encode enum_first enum_last enum_range every exp extract first_value floor format gcd \
    gen_random_uuid generate_series generate_subscripts get_bit get_byte greatest host initcap \
    int4range int8range isempty isfinite json_agg json_array_elements json_array_elements_text \
    json_array_length json_build_array json_build_object json_each json_each_text \
    json_extract_path json_extract_path_text json_object json_object_agg json_object_keys \
    json_populate_record json_populate_recordset json_strip_nulls json_to_record json_to_recordset \
    json_typeof jsonb_agg jsonb_array_elements jsonb_array_elements_text jsonb_array_length \
    jsonb_build_array jsonb_build_object jsonb_each jsonb_each_text jsonb_extract_path \
    jsonb_extract_path_text jsonb_insert jsonb_object jsonb_object_agg jsonb_object_keys \
    jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array \
    jsonb_path_query_first jsonb_populate_record jsonb_populate_recordset jsonb_pretty jsonb_set \
    jsonb_strip_nulls jsonb_to_record jsonb_to_recordset jsonb_typeof justify_days justify_hours \
    justify_interval lag last_value lcm lead least left length ln log log10 lower lower_inc \
    lower_inf lpad ltrim make_date make_interval make_time make_timestamp make_timestamptz max md5 \
    min mod mode now nth_value ntile nullif num_nonnulls num_nulls numrange octet_length overlay \
    percent_rank percentile_cont percentile_disc pg_backend_pid pg_is_in_recovery pg_sleep \
    pg_typeof phraseto_tsquery pi plainto_tsquery position pow power quote_ident quote_literal \
    quote_nullable radians random range_merge rank regexp_match regexp_matches regexp_replace \
    regexp_split_to_array regexp_split_to_table repeat replace reverse right round row_number \
    row_to_json rpad rtrim setweight sha256 sha512 sign sin split_part sqrt starts_with \
    statement_timestamp stddev stddev_pop stddev_samp string_agg string_to_array strpos substr \
    substring sum tan timezone to_char to_date to_hex to_json to_jsonb to_number to_timestamp \
    to_tsquery to_tsvector transaction_timestamp translate trim trunc ts_headline ts_rank \
    ts_rank_cd tsrange tstzrange unnest upper upper_inc upper_inf var_pop var_samp variance \
    version websearch_to_tsquery width_bucket";

pub(super) fn is_harmless(word: &str) -> bool {
    static WORDS: LazyLock<HashSet<&str>> = LazyLock::new(|| {
        [SYNTAX, TYPES, FUNCTIONS].into_iter().flat_map(str::split_whitespace).collect()
    });
    WORDS.contains(word) || WORDS.contains(word.to_ascii_lowercase().as_str())
}
