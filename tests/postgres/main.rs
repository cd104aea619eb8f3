//! Tests against a real PostgreSQL. They need its programs and the built extension, so they run only
//! when asked: `integrations/postgres/test 15`.

mod advice;
mod auto;
mod expressions;
mod extension;
mod follow;
mod harmless;
#[allow(dead_code)]
#[path = "../daemon/harness.rs"]
mod harness;
mod import;
mod meaning;
mod planning;
mod random;
mod sampling;
mod server;
mod stale;
mod sync;
mod trust;
mod whole_plan;

/// Orders of customers. A customer's city gives its country, which PostgreSQL cannot know.
const SHOP: &str = "
    CREATE TYPE state AS ENUM ('new', 'paid', 'sent');
    CREATE TABLE customers AS
        SELECT n AS id, ('city' || n % 50)::varchar(20) AS city, n % 50 AS country, n % 50 AS zone
        FROM generate_series(0, 4999) n;
    CREATE TABLE orders AS
        SELECT n AS id, n * 7 % 4000 AS customer, (n % 1000 / 10.0)::numeric(6, 2) AS price,
               (ARRAY['new', 'paid', 'sent'])[n % 3 + 1]::state AS state,
               timestamptz '2025-01-01 00:00+00' + n * interval '1 minute' AS placed
        FROM generate_series(0, 29999) n;
    ALTER TABLE customers ADD PRIMARY KEY (id);
    ALTER TABLE orders ADD PRIMARY KEY (id), ADD FOREIGN KEY (customer) REFERENCES customers;
    CREATE INDEX ON orders (customer);
    CREATE INDEX unpaid ON orders (price) WHERE state = 'new';
    VACUUM ANALYZE;";

const AUTO_EXPLAIN: &str = "
    session_preload_libraries = auto_explain
    auto_explain.log_analyze = on
    auto_explain.log_verbose = on
    auto_explain.log_format = json
    auto_explain.log_nested_statements = on";

/// Turns auto_explain on for a session.
const LOGGED: &str = "SET auto_explain.log_min_duration = 0;";

/// Makes parallel plans win on small tables.
const PARALLEL: &str = "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;";
