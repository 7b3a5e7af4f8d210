SELECT castsource, casttarget, castcontext = 'i',
       EXISTS (SELECT FROM pg_catalog.pg_proc WHERE oid = castfunc AND provolatile = 'v')
FROM pg_catalog.pg_cast WHERE oid >= 16384::pg_catalog.oid
