SELECT a.attrelid, a.attnum, a.attname, a.atttypid, a.atttypmod,
       NULLIF(a.attcollation, 100::pg_catalog.oid),
       COALESCE((SELECT collisdeterministic FROM pg_catalog.pg_collation WHERE oid = a.attcollation), true),
       a.attnotnull AND NOT EXISTS (
           SELECT FROM pg_catalog.pg_constraint
           WHERE conrelid = a.attrelid AND contype = 'n' AND NOT convalidated AND a.attnum = ANY (conkey)),
       -- In a key, in an expression or a predicate, or perhaps behind a generated column.
       EXISTS (
           SELECT FROM pg_catalog.pg_index i
           WHERE i.indrelid = a.attrelid AND (i.indisunique OR i.indisexclusion) AND i.indimmediate AND EXISTS (
               SELECT FROM pg_catalog.pg_attribute used
               WHERE used.attrelid = a.attrelid AND (used.attnum = a.attnum OR used.attgenerated <> '')
                 AND (used.attnum = ANY (i.indkey) OR EXISTS (
                     SELECT FROM pg_catalog.pg_depend
                     WHERE classid = 1259::pg_catalog.oid AND objid = i.indexrelid
                       AND refobjid = a.attrelid AND refobjsubid = used.attnum))))
FROM pg_catalog.pg_attribute a
WHERE a.attrelid = ANY (ARRAY(SELECT pg_catalog.to_regclass(name)::pg_catalog.oid
                              FROM pg_catalog.unnest($1::pg_catalog.text[]) name))
  AND a.attnum > 0 AND NOT a.attisdropped
ORDER BY a.attrelid, a.attnum
