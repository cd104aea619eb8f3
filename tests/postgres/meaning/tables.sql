-- Two small tables, whose columns go through their edge values at different paces.
CREATE FUNCTION pg_temp.cycle(n int, pace int, choices anyarray) RETURNS anyelement LANGUAGE sql
    AS 'SELECT choices[1 + (n * pace + n / 7) % cardinality(choices)]';

CREATE TABLE t AS SELECT n AS id,
    pg_temp.cycle(n, 1, '{0,1,-1,2,3,7,-7,10,15,-25,100,1000,NULL}'::int8[]) AS i,
    pg_temp.cycle(n, 2, '{1,2,3,-2,5,NULL,4}'::int[]) AS k,
    pg_temp.cycle(n, 3, '{0,0.1,0.2,0.3,-0.1,0.5,1.5,2.5,-2.5,1.005,19.99,1234.565,100,NULL,0.000001,3,-0.5}'::numeric[]) AS n,
    pg_temp.cycle(n, 5, '{0,0.1,0.2,0.30000000000000004,-1.5,2.5,0.5,1e-7,123456.789,3,NULL,1e15,-0.1}'::float8[]) AS f,
    pg_temp.cycle(n, 3, ARRAY['', ' ', 'a', 'abc', 'ABC', ' a b ', 'a,b,,c', 'é', 'Éa ß', '50%', 'a_c', 'x''y', 'abcabc',
        'hello world', NULL, '日本語', E'a\nb']) AS s,
    pg_temp.cycle(n, 2, ARRAY['a', 'b', 'abc', '', ',', NULL, 'c']) AS w,
    pg_temp.cycle(n, 1, '{t,f,t,NULL,f}'::bool[]) AS b,
    pg_temp.cycle(n, 2, '{2024-01-31,2024-02-29,2023-12-31,2024-03-31,2021-01-03,2000-01-01,1969-12-31,2024-10-27,
        2024-12-30,NULL,2001-01-01,2024-03-05,2200-06-15}'::date[]) AS d,
    pg_temp.cycle(n, 3, ARRAY['2024-01-31 23:59:59.999999', '2024-02-29 00:00', '2024-03-31 02:30', '2024-10-27 02:30',
        '2024-10-27 01:59:59', '1969-12-31 23:59:59.5', '2000-01-01 00:00', '2024-03-05 14:30:15.25', '2024-01-30 12:00',
        '2200-01-01 06:00', NULL, '2021-01-03 10:00', localtimestamp(0) - interval '2 hours']::timestamp[]) AS ts,
    pg_temp.cycle(n, 5, ARRAY['2024-01-31 23:30+00', '2024-02-29 00:00+00', '2024-03-31 00:59:59+00', '2024-03-31 01:00+00',
        '2024-10-27 00:15+00', '2024-10-27 00:45+00', '2024-10-27 01:15+00', '2024-10-27 01:45+00', '2023-12-31 23:00+00',
        '1969-12-31 23:59:59.5+00', '2024-03-05 14:30:15.25+00', NULL, '2024-03-30 01:30+00', '2200-01-01 00:00+00',
        now() - interval '3 hours', now() - interval '3 days', now() + interval '1 hour']::timestamptz[]) AS tz,
    pg_temp.cycle(n, 2, ARRAY['{"a": 1, "b": "x", "c": {"d": [1, 2]}}', '{"a": 2.50, "b": "y\"z", "e": null}', '{}', '[]',
        '{"a": 1.0, "b": "é", "c": {"d": []}, "e": true}', '[1, "a", {"a": 1}, [2], null]', '"a"', '3', 'null', NULL,
        '{"b": "x", "l": ["a", "b"]}', '["a", "b"]', '{"a": -7, "l": []}']::jsonb[]) AS j,
    pg_temp.cycle(n, 3, ARRAY['{}', '{a}', '{a,b}', '{b,"c d",NULL}', '{"",abc,"x\"y"}', NULL, '{c,a,a}'])::text[] AS tags,
    pg_temp.cycle(n, 2, ARRAY['{}', '{1}', '{1,2,3}', '{-7,NULL}', NULL])::int[] AS ints
FROM generate_series(1, 150) n;

CREATE TABLE u AS SELECT n AS id, nullif(n * 7 % 170, 14) AS t_id, n % 5 AS k, (n % 9 / 2.0)::numeric(4, 1) AS price
FROM generate_series(1, 60) n;

ALTER TABLE t ADD PRIMARY KEY (id);
ALTER TABLE u ADD PRIMARY KEY (id);
ANALYZE;
