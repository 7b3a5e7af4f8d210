//! One statement as different drivers send it.

use bytes::Bytes;
use pghoist::internals::sql::tree::{CastStyle, Expr};
use pghoist::internals::sql::{self, Argument, Classes, Dialect, Scanned, SlotId, oid};

const BIG_LIST: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Inline,
    /// Each value has a parameter of its own, and numbers declare their types, as with psycopg.
    Typed,
    /// No parameter declares a type, as with asyncpg and node-postgres.
    Untyped,
}

pub fn scan(sql: &str, binding: Binding) -> Scanned {
    let scan = |sql: String, arguments| {
        sql::scan(Bytes::from(sql), Dialect::default(), BIG_LIST, arguments).unwrap()
    };
    let inline = scan(sql.to_owned(), Vec::new());
    if binding == Binding::Inline {
        return inline;
    }
    let fixed = unbindable(&inline);
    let slots = (1..).zip(inline.slots()).filter(|(id, _)| !fixed.contains(&SlotId(*id)));
    let mut values: Vec<_> =
        slots.flat_map(|(_, slot)| &slot.values).map(|&value| (inline.text(value), value.class)).collect();
    values.sort_by_key(|(text, _)| text.as_ptr());

    let (mut bound, mut arguments, mut done) = (String::new(), Vec::new(), 0);
    for (text, class) in values {
        let (type_oid, value) = match class {
            Classes::INT4 => (oid::INT4, text.to_vec()),
            Classes::INT8 => (oid::INT8, text.to_vec()),
            Classes::NUMERIC => (oid::NUMERIC, text.to_vec()),
            Classes::STRING => {
                (oid::UNDECLARED, sql::string_value(text, Dialect::default()).unwrap().to_vec())
            }
            _ => continue,
        };
        let type_oid = if binding == Binding::Typed { type_oid } else { oid::UNDECLARED };
        arguments.push(Argument { type_oid, binary: false, value: Some(value.into()) });
        let start = text.as_ptr() as usize - inline.sql().as_ptr() as usize;
        bound += &format!("{}${}", &sql[done..start], arguments.len());
        done = start + text.len();
    }
    scan(bound + &sql[done..], arguments)
}

/// Ordinals, and literals after a type's name.
fn unbindable(scanned: &Scanned) -> Vec<SlotId> {
    let Ok(statement) = sql::parse(scanned.skeleton(), 100) else { return Vec::new() };
    let mut places = Vec::new();
    for level in statement.levels() {
        places
            .extend(level.sort_keys().chain(level.select().into_iter().flat_map(|select| &select.group_by)));
    }
    statement.visit(&mut |expr| {
        if let Expr::Cast { operand, style: CastStyle::Prefix, .. } = expr {
            places.push(operand);
        }
    });
    places
        .into_iter()
        .filter_map(|expr| if let Expr::Slot(slot) = expr { Some(*slot) } else { None })
        .collect()
}
