//! What the proxy itself spends on a statement of a known shape: `cargo bench --bench scan`.
//!
//! Every statement is fingerprinted. One that is rewritten is then scanned and spliced into its form.

#![allow(clippy::unwrap_used)]

use std::hint::black_box;
use std::time::{Duration, Instant};

use bytes::Bytes;
use pghoist::internals::sql::{Argument, Dialect, Template, fingerprint, oid, scan};

const BIG_LIST: usize = 500;
const ROUNDS: usize = 25;

struct Case {
    name: String,
    sql: Bytes,
    arguments: Vec<Argument>,
    form: &'static str,
}

fn joined(count: usize, separator: &str, element: impl Fn(usize) -> String) -> String {
    (1..=count).map(element).collect::<Vec<_>>().join(separator)
}

fn case(name: String, sql: String, form: &'static str) -> Case {
    Case { name, sql: sql.into(), arguments: Vec::new(), form }
}

fn point_read() -> Case {
    let sql = r#"SELECT "product"."id", "product"."name" FROM "product" WHERE "product"."id" = 1234567 LIMIT 21 FOR SHARE"#;
    let form = r#"SELECT "product"."id", "product"."name" FROM "product" WHERE "product"."id" = $1 LIMIT $2"#;
    case("point read".into(), sql.into(), form)
}

const AS_ARRAY: &str = "SELECT id FROM t WHERE id = ANY (pghoist_array(0, $1, 20)::int8[])";

fn ids(count: usize) -> Case {
    let list = joined(count, ", ", |i| (i * 7919 % 1_000_000).to_string());
    case(format!("{count} ids"), format!("SELECT id FROM t WHERE id IN ({list})"), AS_ARRAY)
}

fn bound_ids(count: usize) -> Case {
    let sql = format!("SELECT id FROM t WHERE id IN ({})", joined(count, ", ", |i| format!("${i}")));
    let bind = |id: i32| Argument {
        type_oid: oid::INT4,
        binary: true,
        value: Some(id.to_be_bytes().to_vec().into()),
    };
    Case {
        arguments: (0..count as i32).map(bind).collect(),
        ..case(format!("{count} bound ids"), sql, AS_ARRAY)
    }
}

fn pairs(count: usize) -> Case {
    let arms =
        joined(count, " OR ", |i| format!(r#"("t"."md5" = '{i:032x}'::uuid AND "t"."sha2" = '{i:044}')"#));
    let form = "WITH v AS (VALUES (pghoist_cell(0, $1)::uuid, pghoist_cell(0, $2)::text)) \
                SELECT id FROM t WHERE (md5, sha2) IN (TABLE v)";
    case(format!("{count} OR-ed pairs"), format!("SELECT id FROM t WHERE {arms}"), form)
}

fn updated_rows(count: usize) -> Case {
    let arms = |result: fn(usize) -> String| {
        joined(count, " ", |i| format!(r#"WHEN ("product"."id" = {i}) THEN {}"#, result(i)))
    };
    let sql = format!(
        "UPDATE product SET price = CASE {} END, name = CASE {} END WHERE id IN ({})",
        arms(|i| format!("{i}.25")),
        arms(|i| format!("'it''s {i}'")),
        joined(count, ", ", |i| i.to_string()),
    );
    let form = "UPDATE product SET price = v.a, name = v.b FROM (VALUES (pghoist_cell(2, $5), \
                pghoist_cell(0, $2), pghoist_cell(1, $4))) v (k, a, b) WHERE id = v.k";
    case(format!("{count} updated rows"), sql, form)
}

/// The best of several rounds, each over about a megabyte. Making the inputs is not timed.
fn time<T>(bytes: usize, input: impl Fn() -> T, work: impl Fn(T)) -> Duration {
    let repeats = (1_000_000 / bytes).max(1) as u32;
    let round = |_| {
        let inputs: Vec<T> = (0..repeats).map(|_| input()).collect();
        let start = Instant::now();
        inputs.into_iter().for_each(&work);
        start.elapsed() / repeats
    };
    (0..ROUNDS).map(round).min().unwrap()
}

fn main() {
    println!("{:<22}{:>10}{:>24}{:>24}", "statement", "bytes", "fingerprint", "scan and splice");
    let cases = [
        point_read(),
        ids(20_000),
        ids(200_000),
        bound_ids(20_000),
        pairs(20_000),
        updated_rows(5_000),
        updated_rows(50_000),
    ];
    for Case { name, sql, arguments, form } in cases {
        let scanned = |arguments| scan(sql.clone(), Dialect::default(), BIG_LIST, arguments).unwrap();
        let template = Template::compile(form, &scanned(arguments.clone())).unwrap();
        let times = [
            time(sql.len(), || &sql, |sql| _ = black_box(fingerprint(black_box(sql), Dialect::default()))),
            time(
                sql.len(),
                || arguments.clone(),
                |it| drop(black_box(template.render(&scanned(it)).unwrap())),
            ),
        ];
        let [shaping, splicing] =
            times.map(|time| format!("{time:.2?} {:6.0} MB/s", sql.len() as f64 / 1e6 / time.as_secs_f64()));
        println!("{name:<22}{:>10}{shaping:>24}{splicing:>24}", sql.len());
    }
}
