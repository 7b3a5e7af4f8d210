-- Whether NULL is read as the SQL standard has it, in arrays and after `=`.
SELECT pg_catalog.current_setting('array_nulls')::pg_catalog.bool
   AND NOT pg_catalog.current_setting('transform_null_equals')::pg_catalog.bool
