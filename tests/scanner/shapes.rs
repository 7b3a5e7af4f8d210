use pghoist::internals::sql::{Dialect, Fingerprint, ShortShapeId, Verb, fingerprint};

use crate::{repeated, scanned};

fn of(sql: &str) -> Fingerprint {
    fingerprint(sql.as_bytes(), Dialect::default()).unwrap()
}

#[test]
fn values_spacing_case_and_comments_do_not_change_a_shape() {
    let shape = of("SELECT a FROM t WHERE b = 1 AND c IS NULL").shape;
    for sql in [
        "select A from T where B=-2.5 and C is null;",
        "/* x */ SELECT a\nFROM t -- y\nWHERE b = E'\\'' AND c IS NULL",
        "SELECT a FROM t WHERE b = NULL AND c IS NULL",
    ] {
        assert_eq!(of(sql).shape, shape, "{sql}");
    }
}

#[test]
fn everything_else_does() {
    let statements = [
        "SELECT a FROM t WHERE b = 1",
        "SELECT a FROM t WHERE b = $1",
        "SELECT a FROM t WHERE b = 1 OR b = 2",
        "SELECT a FROM t WHERE b = 1 OR c = 2",
        "SELECT a FROM t WHERE b = 1 AND b = 2",
        "SELECT a FROM t WHERE b < 1",
        "SELECT a FROM t WHERE b IS NULL",
        "SELECT a FROM t WHERE b IS TRUE",
        "SELECT a FROM t WHERE b IN (1)",
        "SELECT a FROM t WHERE (b = 1)",
        "SELECT a FROM t WHERE \"B\" = 1",
        "SELECT a FROM t WHERE \"b\" = 1",
        "SELECT a, a FROM t WHERE b = 1",
        "SELECT a FROM t WHERE b = 1; SELECT a FROM t WHERE b = 1",
        "SELECT abcdefgh i",
        "SELECT abcdefghi",
        "SELECT f(1)",
        "SELECT f(1, 2)",
    ];
    let shapes: std::collections::HashSet<_> = statements.iter().map(|sql| of(sql).shape).collect();
    assert_eq!(shapes.len(), statements.len());
}

#[test]
fn the_length_of_a_list_changes_neither_shape_nor_key() {
    let statements: [fn(usize) -> String; 7] = [
        |n| format!("SELECT a FROM t WHERE a IN ({}) OR b", repeated(n, ", ", |i| format!("{i}"))),
        |n| format!("SELECT a FROM t WHERE a IN ({}) LIMIT 1", repeated(n, ", ", |i| format!("-{i}"))),
        |n| format!("SELECT a = ANY(ARRAY[{}])", repeated(n, ",", |i| format!("${i}::uuid"))),
        |n| format!("SELECT (a, b) IN ({})", repeated(n, ", ", |i| format!("({i}, 'x')"))),
        |n| {
            format!(
                "DELETE FROM t WHERE {} RETURNING a",
                repeated(n, " OR ", |i| format!("a = {i} AND b = ''"))
            )
        },
        |n| format!("SELECT CASE {} ELSE 0 END", repeated(n, " ", |i| format!("WHEN (a = {i}) THEN 'x'"))),
        |n| format!("INSERT INTO t VALUES {} RETURNING a", repeated(n, ", ", |i| format!("({i}, DEFAULT)"))),
    ];
    for statement in statements {
        let (short, long) = (statement(3), statement(2000));
        assert_eq!(of(&short).shape, of(&long).shape, "{short}");
        assert_eq!((of(&short).longest_list, of(&long).longest_list), (3, 2000), "{short}");
        assert_eq!(scanned(&short, Vec::new()).key(), scanned(&long, Vec::new()).key(), "{short}");
    }
}

/// Two spaces keep a list off the quick way.
#[test]
fn a_list_of_ids_is_read_as_any_other() {
    for list in [
        "1, 2, 3, 4",
        "1, $1, 2, 3",
        "1, 2, 3.5, 4, 'a', 5, 6",
        "1, 2, 3 + 4, 5, 6::int8, 7, 8",
        "1, 2, ",
        "1, 2, 3x, 4",
    ] {
        let read =
            |list: &str| fingerprint(format!("SELECT a IN ({list})").as_bytes(), Dialect::default()).ok();
        assert_eq!(read(list), read(&list.replace(' ', "  ")), "{list}");
    }
}

#[test]
fn tells_the_verb_the_statements_and_the_opt_out() {
    let read = |sql| (of(sql).verb, of(sql).statements, of(sql).opt_out);
    assert_eq!(read("((select 1)) ;; "), (Verb::Select, 1, false));
    assert_eq!(read("; UPDATE t SET a = ';'; SET b = 1 /* pghoist:off */"), (Verb::Update, 2, true));
    assert_eq!(read("WITH a AS (SELECT '/* pghoist:off */') TABLE a"), (Verb::With, 1, false));
    assert_eq!(read("selection"), (Verb::Other, 1, false));
    assert_eq!(read("-- pghoist:off"), (Verb::Empty, 0, true));
}

/// Users keep these ids in their configuration.
#[test]
fn a_shape_id_never_changes() {
    let shape = of(r#"SELECT "a" FROM t WHERE b IN (1, 2) OR CASE WHEN c THEN true END"#).shape;
    assert_eq!(shape.to_string(), "4c045495c6e4e581");
    assert_eq!(shape.to_string().parse(), Ok(shape.short()));
    assert!("+123456789abcdef".parse::<ShortShapeId>().is_err());
}

/// At this size, quadratic time or recursion would not come back.
#[test]
fn survives_awkward_repetition() {
    for unit in
        ["(", ")", "+-", "/* ", "CASE ", "WHEN ", "IN (", "(a OR ", "VALUES (", "$a", "'' ", "a OR b OR "]
    {
        let sql = unit.repeat(100_000);
        let shape = fingerprint(sql.as_bytes(), Dialect::default());
        let scan = pghoist::internals::sql::scan(sql.into(), Dialect::default(), 2, Vec::new());
        assert_eq!((shape.is_ok(), scan.is_ok()), (unit != "/* ", unit != "/* "), "{unit}");
    }
}
