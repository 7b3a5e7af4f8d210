use bytes::Bytes;
use pghoist::internals::sql::{Argument, Classes, Dialect, Encoding, ScanError, SlotId, oid, scan};

use crate::scanned;

#[track_caller]
fn assert_skeletons(cases: &[(&str, &str)]) {
    for (sql, skeleton) in cases {
        assert_eq!(scanned(sql, Vec::new()).skeleton(), *skeleton);
    }
}

#[test]
fn values_become_slots() {
    assert_skeletons(&[
        ("/* c */ SELECT 'a', $7, t.\"$1\", NULL, true ;", "SELECT $1, $2, t.\"$1\", NULL, true"),
        ("SELECT -1, a -1, a=-1, -1::text", "SELECT $1, a - $2, a = $3, - $4 :: text"),
        (
            "SELECT 1::numeric(10, 2), CAST(2 AS character varying(3)), round(4, 5)",
            "SELECT $1 :: numeric (10, 2), CAST ($2 AS character varying (3)), round ($3, $4)",
        ),
    ]);
}

#[test]
fn alike_elements_become_runs() {
    assert_skeletons(&[
        ("a IN (1, -2, NULL, 'x', $1)", "a IN (pghoist_list(0, $1))"),
        ("ARRAY['a'::uuid, NULL, 'b'::uuid]", "ARRAY [pghoist_list(0, $1, $2 :: uuid)]"),
        ("(a, b) IN ((1, 2), (3, NULL))", "(a, b) IN (pghoist_list(0, ($1, $2)))"),
        (
            "WHERE c OR a = 1 AND b = 2 OR a = 3 AND b IS NULL OR a = 5 AND b = 6 OR d = 7 ORDER BY 1",
            "WHERE c OR pghoist_or(0, a = $1 AND b = $2, a = $3 AND b IS NULL) OR d = $4 ORDER BY $5",
        ),
        (
            "CASE WHEN a = 1 THEN 'x' WHEN a = 2 THEN NULL WHEN a = 3 THEN 'z' ELSE NULL END",
            "CASE WHEN pghoist_when(0, a = $1) THEN pghoist_then(0, $2) ELSE NULL END",
        ),
        (
            "VALUES (1, f(2, 3)), (4, DEFAULT), (5, DEFAULT)",
            "VALUES (pghoist_cell(0, $1, $2), pghoist_cell(0, DEFAULT, f ($3, $4)))",
        ),
    ]);
}

#[test]
fn other_repetition_stays() {
    for sql in [
        "SELECT 1, 2, 3, coalesce(4, 5, 6) ORDER BY 1, 2, 3",
        "a IN (1)",
        "a IN (1, 2, b)",
        "a IN (SELECT 1, 2, 3)",
        "a IN ((SELECT 1), (SELECT 2))",
        "ARRAY[[1], [2]]",
        "WHERE a = 1 OR a = 2",
        "WHERE a = 1 OR b = 2 OR c = 3",
        "WHERE NOT_a AND (a = 1 OR a < 2 OR a > 3)",
        "VALUES (1, 2), (3, 4), (5)",
        "VALUES (1, 2), (3, 4), (5, 6]",
    ] {
        assert!(scanned(sql, Vec::new()).runs().is_empty(), "{sql}");
    }
}

#[test]
fn the_key_tells_apart_what_postgres_types_differently() {
    let declared = |type_oid| vec![Argument { type_oid, ..Argument::default() }];
    let keys = [
        scanned("a IN (1, 2, 3)", Vec::new()),
        scanned("a IN (1, 2)", Vec::new()),
        scanned("a IN (1, 2, 3.5)", Vec::new()),
        scanned("a IN (1, 2, 9999999999)", Vec::new()),
        scanned("a IN (1, 2, NULL)", Vec::new()),
        scanned("a IN (1, 2, '3')", Vec::new()),
        scanned("a IN (1, 2, $1)", declared(oid::INT2)),
        scanned("a IN (1, 2, $1)", declared(oid::UNDECLARED)),
        scanned("a IN (1, $1, $1)", declared(oid::UNDECLARED)),
        scanned("a::char(1) IN (1, 2, 3)", Vec::new()),
        scanned("a::char(2) IN (1, 2, 3)", Vec::new()),
    ]
    .map(|scanned| scanned.key());
    assert_eq!(std::collections::HashSet::from(keys).len(), keys.len());
}

#[test]
fn answers_questions_about_values() {
    let bound =
        |type_oid, binary, value: &'static [u8]| Argument { type_oid, binary, value: Some(value.into()) };
    let arguments = vec![
        bound(oid::INT2, true, b"\xff\xfe"),
        bound(0, false, b"x"),
        bound(0, false, b"x"),
        bound(0, false, b"x"),
    ];
    let scanned = scanned(
        "SELECT $1, $2, $3, 'it''s', -7, $4, $4, a IN (1, 2), b IN (1, 2), c IN (1, NULL)",
        arguments,
    );
    assert_eq!((scanned.integer(SlotId(1)), scanned.integer(SlotId(5))), (Some(-2), Some(-7)));
    assert_eq!(scanned.integer(SlotId(8)), None);
    assert_eq!(scanned.string(SlotId(4)).as_deref(), Some(&b"it's"[..]));
    let same = |a, b| scanned.same_values(SlotId(a), SlotId(b));
    assert_eq!([same(2, 3), same(6, 7), same(8, 9)], [true; 3]);
    assert_eq!([same(1, 2), same(3, 6), same(9, 10)], [false; 3]);
    assert!(scanned.slot(SlotId(6)).unwrap().classes.contains(Classes::REUSED));
    assert_eq!((scanned.has_null(SlotId(9)), scanned.has_null(SlotId(10))), (false, true));
}

#[test]
fn refuses_what_a_form_could_not_carry() {
    let result = |sql: &'static [u8], encoding| {
        scan(Bytes::from(sql), Dialect { encoding, ..Dialect::default() }, 2, Vec::new()).map(|_| ())
    };
    for sql in [
        &b"SELECT PGHOIST_LIST(0, 1)"[..],
        b"SELECT U&'!0061' UESCAPE '!'",
        b"SELECT U&\"a\"",
        b"SELECT 1, /* \xff */ 2",
        b"SELECT 1,\x0b2",
    ] {
        assert!(
            matches!(result(sql, Encoding::Utf8), Err(ScanError::Unsupported(_))),
            "{}",
            sql.escape_ascii()
        );
    }
    let endless = scan(format!("SELECT {}", "1,".repeat(400_000)).into(), Dialect::default(), 2, Vec::new());
    assert!(matches!(endless, Err(ScanError::Unsupported(_))));
    assert_eq!(result(b"SELECT $0", Encoding::Utf8), Err(ScanError::Malformed(7)));
    assert_eq!(result(b"SELECT '\xe9\x0b'", Encoding::SingleByte), Ok(()));
    assert!(result(b"SELECT \xc3\xa9", Encoding::SingleByte).is_err());
}
