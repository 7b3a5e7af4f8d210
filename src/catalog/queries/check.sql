-- A digest of every catalog row and name that a statement's facts come from. Changing a row gives it a new
-- xmin and ctid. $1 tables, $2 functions, $3 operators, $4 types.
-- Parameters hide in subqueries so that Postgres settles on a generic plan.
WITH named AS (
    SELECT ARRAY(SELECT pg_catalog.to_regclass(name)::pg_catalog.oid
                 FROM pg_catalog.unnest((SELECT $1::pg_catalog.text[])) name) AS tables
), operators AS (
    SELECT xmin, xmax, ctid, oprcode::pg_catalog.oid AS code FROM pg_catalog.pg_operator
    WHERE oid >= 16384::pg_catalog.oid AND oprname = ANY ((SELECT $3::pg_catalog.name[])::pg_catalog.name[])
    UNION ALL
    SELECT xmin, xmax, ctid, castfunc FROM pg_catalog.pg_cast WHERE oid >= 16384::pg_catalog.oid
)
SELECT pg_catalog.concat(
           pg_catalog.sum(pg_catalog.hashtextextended(pg_catalog.concat(made, place, detail), 0)),
           (SELECT tables FROM named),
           ARRAY(SELECT pg_catalog.to_regtype(name)::pg_catalog.oid
                 FROM pg_catalog.unnest((SELECT $4::pg_catalog.text[])) name),
           pg_catalog.current_schemas(false),
           pg_catalog.current_setting('array_nulls'), pg_catalog.current_setting('transform_null_equals')),
       -- An old snapshot shows old rows while statements obey the new ones. Such a row has a recent xmax.
       pg_catalog.current_setting('transaction_isolation') NOT LIKE 'read %'
           AND pg_catalog.min(pg_catalog.age(replaced))
               <= pg_catalog.age(pg_catalog.pg_snapshot_xmin(pg_catalog.pg_current_snapshot())::pg_catalog.xid)
FROM (
    -- One table at a time, or the planner would read all of pg_class.
    SELECT c.*, pg_catalog.has_table_privilege(wanted, 'SELECT')::pg_catalog.text
    FROM pg_catalog.unnest((SELECT tables FROM named)) wanted,
         LATERAL (SELECT xmin, xmax, ctid FROM pg_catalog.pg_class WHERE oid = wanted OFFSET 0) c
    UNION ALL
    SELECT xmin, xmax, ctid,
           CASE WHEN atttypid >= 16384::pg_catalog.oid THEN pg_catalog.format_type(atttypid, -1) END
    FROM pg_catalog.pg_attribute
    WHERE attrelid = ANY ((SELECT tables FROM named)::pg_catalog.oid[]) AND attnum > 0
    UNION ALL
    SELECT xmin, xmax, ctid, NULL FROM pg_catalog.pg_index
    WHERE indrelid = ANY ((SELECT tables FROM named)::pg_catalog.oid[]) AND (indisunique OR indisexclusion)
    UNION ALL
    SELECT xmin, xmax, ctid, NULL FROM pg_catalog.pg_proc
    WHERE proname = ANY ((SELECT $2::pg_catalog.name[])::pg_catalog.name[])
    UNION ALL
    SELECT xmin, xmax, ctid, NULL FROM operators
    UNION ALL
    SELECT xmin, xmax, ctid, NULL FROM pg_catalog.pg_proc WHERE oid = ANY (ARRAY(SELECT code FROM operators))
) catalog_rows (made, replaced, place, detail)
