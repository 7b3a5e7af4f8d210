//! The demo's statements, spelt as Django 5.2 sends them.

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};
use ring::digest::{SHA256, digest};

pub struct Case {
    pub title: &'static str,
    pub sql: String,
    /// Whether the statement fixes the order of its rows.
    pub ordered: bool,
    /// For a write, the query that shows its effect. The write is then rolled back.
    pub effect: Option<&'static str>,
}

/// `scale` is the share of the shop that was loaded.
pub fn all(scale: f64) -> Vec<Case> {
    let read = |title, sql: &str, ordered| Case { title, sql: sql.trim().into(), ordered, effect: None };
    let ids = |count, table_size: f64| {
        fastrand::Rng::with_seed(1).choose_multiple(1..=(table_size * scale) as u32, count)
    };
    let list_length = if scale < 1.0 { 600 } else { 3000 };
    vec![
        read("Subquery annotations, used in a filter", include_str!("statements/annotation_chain.sql"), true),
        read(
            "Three aggregates over the same children",
            include_str!("statements/sibling_aggregates.sql"),
            false,
        ),
        read("A page with two Count(distinct=True)", include_str!("statements/fan_out_page.sql"), true),
        read("Q() | Q() across two joins", include_str!("statements/or_across_joins.sql"), false),
        read("A long list of two-column keys", &composite_in(&ids(list_length, 1e6)), false),
        Case {
            effect: Some("SELECT id, price, name FROM product"),
            ..read("bulk_update()", &bulk_update(&ids(list_length, 2e4)), false)
        },
        read("A page that is fast already", include_str!("statements/annotation_page.sql"), true),
    ]
}

fn join(ids: &[u32], separator: &str, item: impl Fn(&u32) -> String) -> String {
    ids.iter().map(item).collect::<Vec<_>>().join(separator)
}

fn composite_in(ids: &[u32]) -> String {
    let pairs = join(ids, ", ", |id| {
        let text = id.to_string();
        format!(
            "('{:x}'::uuid, '{}')",
            Md5::digest(&text),
            BASE64_STANDARD.encode(digest(&SHA256, text.as_bytes()))
        )
    });
    format!(
        r#"SELECT "hashes"."id" AS "id" FROM "hashes" WHERE ("hashes"."md5", "hashes"."sha2") IN ({pairs})"#
    )
}

fn bulk_update(ids: &[u32]) -> String {
    let prices =
        join(ids, " ", |id| format!(r#"WHEN ("product"."id" = {id}) THEN {}.{:02}"#, id / 100, id % 100));
    let names = join(ids, " ", |id| format!(r#"WHEN ("product"."id" = {id}) THEN 'it''s {id}'"#));
    format!(
        r#"UPDATE "product" SET "price" = (CASE {prices} ELSE NULL END)::numeric(10, 2), "name" = (CASE {names} ELSE NULL END)::varchar(80) WHERE "product"."id" IN ({})"#,
        join(ids, ", ", u32::to_string)
    )
}
