//! PostgreSQL's functions of which only the kind is known. One that is in no list may be of any kind.

use super::function::FunctionKind::{self, Aggregate, Scalar, Set, Volatile};

pub const NAMES: [(FunctionKind, &str); 4] = [
    // `aggregate` stands for any other whose call shows it to be one.
    (
        Aggregate,
        "aggregate any_value array_agg bit_and bit_or bit_xor corr covar_pop covar_samp cume_dist dense_rank \
         grouping json_agg json_agg_strict json_arrayagg json_object_agg json_object_agg_strict \
         json_object_agg_unique json_object_agg_unique_strict json_objectagg jsonb_agg jsonb_agg_strict \
         jsonb_object_agg jsonb_object_agg_strict jsonb_object_agg_unique jsonb_object_agg_unique_strict \
         mode percent_rank percentile_cont percentile_disc range_agg range_intersect_agg rank regr_avgx \
         regr_avgy regr_count regr_intercept regr_r2 regr_slope regr_sxx regr_sxy regr_syy string_agg xmlagg",
    ),
    (
        Set,
        "json_populate_recordset json_to_recordset jsonb_path_query jsonb_path_query_tz \
         jsonb_populate_recordset jsonb_to_recordset regexp_matches regexp_split_to_table",
    ),
    (
        Volatile,
        "gen_random_uuid nextval random random_normal timeofday uuid_generate_v4 uuidv4 uuidv7",
    ),
    (
        Scalar,
        "acos array_append array_cat array_lower array_ndims array_position array_positions array_prepend \
         array_remove array_replace array_to_json array_to_string asin atan atan2 bit_length cbrt chr \
         clock_timestamp convert_from convert_to cos cot current_catalog current_database current_date \
         current_role current_schema current_setting current_time current_timestamp current_user decode \
         degrees distinct div encode format gcd host json_build_array json_build_object json_strip_nulls \
         jsonb_build_array jsonb_build_object jsonb_insert jsonb_path_exists jsonb_path_match \
         jsonb_path_query_array jsonb_path_query_first jsonb_pretty jsonb_set jsonb_strip_nulls justify_days \
         justify_hours justify_interval lcm localtime localtimestamp make_interval make_time make_timestamp \
         make_timestamptz md5 now num_nonnulls num_nulls overlay pg_typeof phraseto_tsquery plainto_tsquery \
         quote_ident quote_literal quote_nullable radians regexp_count regexp_instr regexp_match \
         regexp_replace regexp_split_to_array regexp_substr row row_to_json session_user sha256 sha512 sin \
         statement_timestamp system_user tan timezone to_date to_hex to_json to_jsonb to_number to_tsquery \
         to_tsvector transaction_timestamp ts_headline ts_rank ts_rank_cd user version websearch_to_tsquery \
         width_bucket",
    ),
];
