//! ORM-shaped statements over a [`Schema`].
//!
//! Each statement has an [`Aim`] that makes one family of rules likely to apply. The rest is left to
//! chance, which supplies the near misses and the compositions.

mod from;
mod list;
mod predicate;
mod select;
mod subquery;
mod write;

use crate::dice::Dice;
use crate::schema::{Schema, Table};
use crate::spelling::{Literal, Orm, Sent, Style, marker};
use crate::types::{Family, Type};

/// The length from which a list counts as big. Short, because long lists only cost time here.
pub const BIG_LIST: usize = 5;

/// How deep queries nest.
const MAX_DEPTH: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Aim {
    Plain,
    Subqueries,
    Lists,
    NotIn,
    OuterJoins,
    CommaJoins,
    FanOut,
    Distinct,
}

/// How much of the order of a result the statement defines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Open,
    /// Only the sequence of this column's values.
    Column(usize),
    Total,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub sent: Sent,
    /// An execution with one other value that came first, and whose forms are cached.
    pub earlier: Option<Sent>,
    pub order: Order,
    /// Whether it changes a table or a sequence.
    pub writes: bool,
    /// Whether it was given expressions that fail on some rows, perhaps in more than one way.
    pub hazardous: bool,
}

/// An expression and its type.
#[derive(Clone, Debug)]
struct Term {
    sql: String,
    ty: Type,
}

/// An entry of a FROM clause that has the columns of `table`.
#[derive(Clone, Debug)]
struct Source<'a> {
    table: &'a Table,
    qualifier: String,
    /// As it is written in FROM.
    sql: String,
    /// The table itself, not a query over it.
    stored: bool,
}

struct Grammar<'a> {
    schema: &'a Schema,
    dice: &'a mut Dice,
    style: Style,
    literals: Vec<Literal>,
    /// Tables that stand under their own name.
    unaliased: Vec<&'static str>,
    aliases: usize,
    depth: usize,
    /// Whether this statement may hold expressions that fail on some rows, or that are volatile.
    hazardous: bool,
    /// Whether a CTE has taken a table's name, so that its keys say nothing.
    shadowed: bool,
    writes: bool,
}

pub fn statement(schema: &Schema, dice: &mut Dice) -> Statement {
    let style = Style::generate(dice);
    let hazardous = dice.chance(12);
    let mut grammar = Grammar {
        schema,
        dice,
        style,
        literals: Vec::new(),
        unaliased: Vec::new(),
        aliases: 0,
        depth: 0,
        hazardous,
        shadowed: false,
        writes: false,
    };
    let (draft, order) = grammar.statement();
    let Grammar { mut literals, writes, .. } = grammar;
    let sent = style.finish(&draft, &literals);
    let earlier = (!literals.is_empty() && dice.chance(20)).then(|| {
        let changed = dice.below(literals.len());
        literals[changed].text = Some(dice.favour(literals[changed].ty.values()));
        style.finish(&draft, &literals)
    });
    Statement { sent, earlier, order, writes, hazardous }
}

impl<'a> Grammar<'a> {
    fn statement(&mut self) -> (String, Order) {
        let sql = match self.dice.weighted(&[70, 5, 4, 2, 2, 7, 5, 2, 2, 1, 4 * usize::from(self.hazardous)])
        {
            10 => self.guarded_division(),
            0 => {
                let query = self.aimed_select(&[]);
                return (query.sql, query.order);
            }
            1 => format!("SELECT COUNT(*) FROM ({}) subquery", self.aimed_select(&[]).sql),
            2 => self.with_query(),
            3 => {
                let (left, right) = (self.aimed_select(&[]).sql, self.aimed_select(&[]).sql);
                let operator = self.dice.favour(&["UNION ALL", "UNION", "EXCEPT"]);
                format!("SELECT COUNT(*) FROM ({left}) l {operator} SELECT COUNT(*) FROM ({right}) r")
            }
            4 => {
                let outer = self.table_source();
                let inner = self.aimed_select(std::slice::from_ref(&outer)).sql;
                let pos = self.column(&outer, Table::POS).sql;
                format!("SELECT {pos}, (SELECT COUNT(*) FROM ({inner}) counted) FROM {}", outer.sql)
            }
            5 => self.bulk_update(),
            6 => self.update_or_delete(false),
            7 => format!("WITH changed AS ({}) SELECT * FROM changed", self.update_or_delete(true)),
            8 => self.insert_select(),
            _ => self.recursive_query(),
        };
        (sql, Order::Open)
    }

    fn aim(&mut self) -> Aim {
        use Aim::*;
        [OuterJoins, Subqueries, Lists, NotIn, CommaJoins, FanOut, Distinct]
            [self.dice.weighted(&[20, 30, 14, 6, 7, 12, 11])]
    }

    fn aimed_select(&mut self, outer: &[Source<'a>]) -> select::Query {
        let aim = self.aim();
        self.select(aim, outer)
    }

    fn with_query(&mut self) -> String {
        let materialized = self.dice.favour(&["", "MATERIALIZED ", "NOT MATERIALIZED "]);
        if self.dice.chance(50) {
            return format!(
                "WITH found AS {materialized}({}) SELECT * FROM found",
                self.aimed_select(&[]).sql
            );
        }
        // A CTE under a table's name hides that table's keys and NOT NULL columns.
        self.shadowed = true;
        let table = self.table();
        let name = self.style.identifier(table.name);
        let first = self.table_source_of(table);
        let columns = self.columns_with_one_changed(&first);
        let body = format!("SELECT {columns} FROM {} UNION ALL SELECT * FROM {name}", first.sql);
        format!("WITH {name} AS {materialized}({body}) {}", self.aimed_select(&[]).sql)
    }

    fn recursive_query(&mut self) -> String {
        let (sources, from) = self.join_tree(Aim::OuterJoins, &[]);
        let aim = self.aim();
        let filter = self.aimed_predicate(aim, &sources);
        let pos = self.column(&sources[0], Table::POS).sql;
        let step = format!(
            "SELECT walk.k + 1 FROM walk, {} WHERE {pos} = walk.k AND walk.k < 3 AND ({filter})",
            from.sql
        );
        let union = self.dice.pick(&["UNION", "UNION ALL"]);
        format!("WITH RECURSIVE walk(k) AS (SELECT 0 {union} {step}) SELECT k FROM walk")
    }

    /// Runs `write` one query level down.
    fn nested<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        self.depth += 1;
        let written = write(self);
        self.depth -= 1;
        written
    }

    fn may_nest(&self) -> bool {
        self.depth < MAX_DEPTH
    }

    fn hazard(&mut self, percent: usize) -> bool {
        self.hazardous && self.dice.chance(percent)
    }

    fn table(&mut self) -> &'a Table {
        &self.schema.tables[self.dice.below(self.schema.tables.len())]
    }

    fn fresh_alias(&mut self) -> String {
        self.aliases += 1;
        self.style.alias(self.aliases)
    }

    fn column(&mut self, source: &Source, index: usize) -> Term {
        let column = &source.table.columns[index];
        let name = self.style.identifier(&column.name);
        let unambiguous = column.own_name && self.depth == 0 && self.unaliased.contains(&source.table.name);
        let bare = self.style.orm == Orm::Plain && unambiguous && self.dice.chance(30);
        Term { sql: if bare { name } else { format!("{}.{name}", source.qualifier) }, ty: column.ty }
    }

    /// A column of `source` whose type passes `wanted`, or else `n`.
    fn column_where(&mut self, source: &Source, wanted: impl Fn(Type) -> bool) -> Term {
        let by_interest = [Table::NUMBER, Table::LABEL, Table::ID, 6, 7, 1, 2, Table::POS];
        let fitting: Vec<_> =
            by_interest.into_iter().filter(|i| wanted(source.table.columns[*i].ty)).collect();
        let index = if fitting.is_empty() { Table::NUMBER } else { self.dice.favour(&fitting) };
        self.column(source, index)
    }

    fn any_column(&mut self, scope: &[Source]) -> Term {
        let source = self.dice.pick(scope);
        self.column_where(&source, |_| true)
    }

    /// The column `index` of any source in `scope`.
    fn column_in(&mut self, scope: &[Source], index: usize) -> Term {
        let source = self.dice.pick(scope);
        self.column(&source, index)
    }

    fn constant(&mut self, ty: Type, text: Option<&'static str>) -> String {
        self.literals.push(Literal { ty, text });
        marker(self.literals.len() - 1)
    }

    fn integer(&mut self, choices: &[&'static str]) -> String {
        let text = self.dice.favour(choices);
        self.constant(Type::Int4, Some(text))
    }

    /// A value that a column of type `ty` may hold.
    fn value(&mut self, ty: Type) -> String {
        let text = self.dice.favour(ty.values());
        self.constant(ty, Some(text))
    }

    /// Mostly a [`Grammar::value`]; `odd_percent` of the time a near miss or NULL.
    fn literal(&mut self, ty: Type, odd_percent: usize) -> String {
        if !self.dice.chance(odd_percent) {
            return self.value(ty);
        }
        let text = (!self.dice.chance(30)).then(|| self.dice.pick(ty.near_misses()));
        self.constant(ty, text)
    }

    fn comparison(&mut self) -> &'static str {
        ["=", ">", "<>", "<", ">=", "<=", "!="][self.dice.weighted(&[10, 3, 2, 2, 1, 1, 1])]
    }

    /// `term`, or in a hazardous statement something that fails on some of its values or is volatile.
    fn endangered(&mut self, term: Term, percent: usize) -> Term {
        if !self.hazard(percent) {
            return term;
        }
        let Term { sql, ty } = term;
        let sql = match (ty.family(), self.dice.weighted(&[4, 1, 1])) {
            (Family::String, _) => self.style.cast(&sql, "integer"),
            (_, 0) if ty.is_integer() => format!("(6 / {sql})"),
            (_, 1) if ty.is_integer() => format!("({sql} * 1073741824)"),
            _ if ty.is_integer() => {
                self.writes = true;
                format!("({sql} + 0 * nextval('ticket'))")
            }
            _ => return Term { sql, ty },
        };
        Term { sql, ty: Type::Int4 }
    }
}
