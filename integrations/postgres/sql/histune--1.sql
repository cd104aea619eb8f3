CREATE FUNCTION histune_verdicts(
    OUT query_id bigint,
    OUT verdict text,
    OUT reason text,
    OUT overruled text,
    OUT stock_runs bigint,
    OUT stock_ms double precision,
    OUT histune_runs bigint,
    OUT histune_ms double precision,
    OUT last_run timestamptz,
    OUT query text
) RETURNS SETOF record LANGUAGE c AS 'MODULE_PATHNAME', 'verdicts_wrapper';

CREATE VIEW histune_verdicts AS SELECT * FROM histune_verdicts();
COMMENT ON VIEW histune_verdicts IS 'the slow statements of this database, and the plan that each gets';

CREATE FUNCTION histune_overrule(query_id bigint, plan text) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'overrule_wrapper';
COMMENT ON FUNCTION histune_overrule IS 'gives a statement the plan ''stock'' or ''histune'', or with NULL forgets it';

REVOKE ALL ON FUNCTION histune_verdicts, histune_overrule FROM PUBLIC;
GRANT EXECUTE ON FUNCTION histune_verdicts TO pg_read_all_stats;
GRANT SELECT ON histune_verdicts TO pg_read_all_stats;
