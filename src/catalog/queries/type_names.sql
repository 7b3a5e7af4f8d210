SELECT name, pg_catalog.to_regtype(name)::pg_catalog.oid FROM pg_catalog.unnest($1::pg_catalog.text[]) name
