use super::*;
use crate::sql::print;

fn printed(skeleton: &str) -> Result<String, ParseError> {
    parse(skeleton, 100).map(|query| print(&query))
}

#[test]
fn what_orms_send_is_understood() {
    let refused: Vec<_> = [
        r#"SELECT "a"."b", COUNT(DISTINCT U0."c") FILTER (WHERE U0."d" > $1) AS "n" FROM "a" U0 GROUP BY $2"#,
        r#"SELECT "public"."User"."id" FROM "public"."User" WHERE "public"."User"."id" = $1 OFFSET $2"#,
        r#"SELECT CAST($1::text AS "public"."Role"), "public"."User".* FROM "public"."User""#,
        "select a1_0.id from author a1_0 order by a1_0.id desc nulls last offset $1 rows fetch first $2 rows only",
        "SELECT a FROM t ORDER BY a FETCH FIRST ROW ONLY",
        "SELECT a FROM t ORDER BY a FETCH FIRST $1 ROWS WITH TIES",
        "SELECT a FROM t OFFSET $1 LIMIT $2",
        "SELECT a FROM t LIMIT ALL OFFSET $1",
        "SELECT a::varchar(80), b::numeric(10, 2)[], c::timestamp(3) with time zone, d::double precision FROM t",
        r#"SELECT a COLLATE "C", EXTRACT(YEAR FROM b AT TIME ZONE $1), DATE $2 + INTERVAL $3, INTERVAL $4 DAY"#,
        "SELECT a -> $1 ->> $2, a #> $3, a @> $4, a ? $5, a ?| $6, (a -> $7) = $8, b[$9], t.b[$10], a || b FROM t",
        "SELECT 1 FROM t WHERE UPPER(a::text) LIKE UPPER($1) ESCAPE $2 AND b NOT ILIKE $3 AND c ~* $4 AND d != $5",
        "SELECT a IS DISTINCT FROM b AND c, a NOT BETWEEN $1 AND $2, a = ANY($3), a <> ALL (SELECT b FROM u) FROM t",
        "SELECT sum(a) OVER (PARTITION BY b ORDER BY c ROWS BETWEEN $1 PRECEDING AND CURRENT ROW), rank() OVER ()",
        "SELECT string_agg(a, $1 ORDER BY b), percentile_cont($2) WITHIN GROUP (ORDER BY c) FROM t",
        "SELECT DISTINCT ON (a) a, ARRAY(SELECT b FROM u), ARRAY[a, b], ROW(a), (a, b) FROM t",
        "SELECT SUBSTRING(a, $1, $2), SUBSTRING(a FROM $3), TRIM(a), TRIM(BOTH $4 FROM a), POSITION($5 IN a), CEIL(b)",
        "SELECT CURRENT_TIMESTAMP, CURRENT_USER, CASE a WHEN $1 THEN $2 ELSE NULL END, - a, NOT EXISTS (SELECT 1)",
        "SELECT * FROM t LEFT OUTER JOIN (u INNER JOIN v USING (a)) ON TRUE CROSS JOIN w FOR UPDATE OF t SKIP LOCKED",
        "select * from t for no key update nowait",
        r#"SELECT * FROM t, u, v FOR KEY SHARE OF t, "u", v SKIP LOCKED"#,
        "SELECT * FROM unnest($1) WITH ORDINALITY AS x (a, n), LATERAL (SELECT a) y, generate_series($2, $3) g",
        "(SELECT a FROM t LIMIT $1) UNION ALL (SELECT b FROM u) EXCEPT SELECT c FROM v ORDER BY $2",
        "WITH RECURSIVE r (n) AS (SELECT $1 UNION ALL SELECT n + $2 FROM r) SELECT n FROM r",
        "WITH gone AS MATERIALIZED (DELETE FROM t USING u WHERE t.a = u.a RETURNING *) INSERT INTO v SELECT * FROM gone",
        "INSERT INTO t (a, b) VALUES ($1, DEFAULT) ON CONFLICT (a) DO UPDATE SET b = EXCLUDED.b RETURNING t.a",
        "WITH x AS (SELECT $1) UPDATE t SET a = $2, b = DEFAULT FROM u WHERE t.a = u.a RETURNING t.a AS year;",
        "SELECT a FROM t WHERE (a, b) IN (pghoist_list(0, ($1, $2))) OR pghoist_or(1, (a = $3 AND b = $4))",
    ]
    .into_iter()
    .filter_map(|skeleton| match printed(skeleton) {
        Ok(text) => (printed(&text).as_ref() != Ok(&text)).then(|| format!("unstable: {text}")),
        Err(error) => Some(format!("{error}: {skeleton}")),
    })
    .collect();
    assert!(refused.is_empty(), "{refused:#?}");
}

#[test]
fn parentheses_that_matter_are_kept() {
    for sql in [
        "SELECT (a + b) * c, a - (b - c), (a || b)::int, (a = b) = c, - (a ^ b), (a[1])[2]",
        "SELECT (a OR b) AND c, NOT (a AND b), (a = b) IS NULL, (NOT a) IS TRUE, (a + b) AT TIME ZONE c",
        "SELECT a EXCEPT (SELECT b EXCEPT SELECT c)",
        "(SELECT a UNION SELECT b) INTERSECT SELECT c",
    ] {
        assert_eq!(printed(sql).as_deref(), Ok(sql));
    }
    assert_eq!(printed("SELECT ((a)) + (b * c)").as_deref(), Ok("SELECT a + b * c"));
    assert_eq!(printed("SELECT a IN ((SELECT b))").as_deref(), Ok("SELECT a IN (SELECT b)"));
}

#[test]
fn what_postgres_reads_otherwise_is_refused() {
    for sql in [
        "SELECT - a ^ b",
        "SELECT NOT EXISTS (SELECT a) IS NULL",
        "SELECT a ISNULL",
        "SELECT a FROM ONLY t",
        "SELECT a INTO u FROM t",
        "SELECT a FROM t NATURAL JOIN u",
        "SELECT a FROM t TABLESAMPLE SYSTEM ($1)",
        "SELECT a FROM t GROUP BY ROLLUP (a)",
        "SELECT a FROM t ORDER BY a USING <",
        "SELECT a OPERATOR(public.+) b",
        "(SELECT a FROM t LIMIT $1) LIMIT $2",
        "SELECT a FROM t, u FOR KEY SHARE OF t FOR UPDATE OF u",
        "SELECT a FROM s.t FOR UPDATE OF s.t",
        "SELECT a; SELECT b",
        "VACUUM t",
    ] {
        assert!(printed(sql).is_err(), "{sql} became {:?}", printed(sql));
    }
}

#[test]
fn size_and_nesting_are_bounded() {
    let work = || {
        let chain = |joiner: &str, terms| format!("SELECT {}", vec!["a"; terms].join(joiner));
        assert!(printed(&chain(" OR ", 50_000)).is_ok());
        assert_eq!(printed(&chain("+", 200_000)), Err(ParseError::TooComplex));
        assert_eq!(printed(&chain(" OR ", 200_000)), Err(ParseError::TooComplex));
        for (open, close) in
            [("(", ")"), ("f(", ")"), ("(SELECT ", ")"), ("CASE WHEN ", " THEN a END"), ("NOT ", "")]
        {
            assert!(printed(&format!("SELECT {}a{}", open.repeat(500), close.repeat(500))).is_err());
        }
        // A parser that backtracks would take for ever over these.
        for open in
            ["(", "f(", "CAST(", "CASE WHEN ", "NOT ", "a IN (", "POSITION(", "ARRAY[", "a.b(", "INTERVAL "]
        {
            assert!(printed(&format!("SELECT {}a a a", open.repeat(45))).is_err());
        }
        for open in ["(", "(SELECT * FROM ", "((SELECT * FROM ", "(t JOIN "] {
            assert!(printed(&format!("SELECT * FROM {}a a a", open.repeat(30))).is_err());
        }
    };
    std::thread::Builder::new().stack_size(128 << 20).spawn(work).unwrap().join().unwrap();
}
