-- Valid whole-table b-trees, and whether each is a key: enforced at once, and by the columns' own equality.
SELECT i.indrelid, i.indkey, i.indnkeyatts, i.indisprimary,
       i.indisunique AND i.indimmediate AND NOT EXISTS (
           SELECT FROM pg_catalog.generate_series(0, i.indnkeyatts - 1) position
           WHERE NOT (SELECT opcdefault FROM pg_catalog.pg_opclass WHERE oid = i.indclass[position])
              -- `text_ops` is a default too, and takes a `citext` column.
              OR EXISTS (SELECT FROM pg_catalog.pg_attribute a
                         JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
                         JOIN pg_catalog.pg_opclass own ON own.opcintype IN (t.oid, t.typbasetype)
                         WHERE a.attrelid = i.indrelid AND a.attnum = i.indkey[position] AND own.opcdefault
                           AND own.opcmethod = 403::pg_catalog.oid AND own.oid <> i.indclass[position])
              OR i.indcollation[position] <> (SELECT attcollation FROM pg_catalog.pg_attribute
                                              WHERE attrelid = i.indrelid AND attnum = i.indkey[position]))
FROM pg_catalog.pg_index i
WHERE i.indrelid = ANY (ARRAY(SELECT pg_catalog.to_regclass(name)::pg_catalog.oid
                              FROM pg_catalog.unnest($1::pg_catalog.text[]) name))
  AND i.indisvalid AND i.indpred IS NULL
  AND (SELECT relam FROM pg_catalog.pg_class WHERE oid = i.indexrelid) = 403::pg_catalog.oid
ORDER BY i.indexrelid
