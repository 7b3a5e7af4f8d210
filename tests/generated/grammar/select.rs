//! SELECT statements. Wherever a LIMIT picks rows, the order is total, so that one answer is right.

use super::{Aim, Grammar, Order, Source, Term};
use crate::schema::Table;
use crate::spelling::Orm;
use crate::types::Type;

pub struct Query {
    pub sql: String,
    pub order: Order,
}

/// The clauses of a query between which its parts must agree.
#[derive(Default)]
struct Clauses {
    distinct: String,
    star: Option<String>,
    items: Vec<Term>,
    conditions: Vec<String>,
    /// GROUP BY and HAVING.
    grouping: String,
    /// Whether rows are merged, so that only what is selected can order them.
    merges: bool,
    /// What the query may be ordered by beside its items.
    other_keys: Vec<Term>,
}

impl<'a> Grammar<'a> {
    pub(super) fn select(&mut self, aim: Aim, outer: &[Source<'a>]) -> Query {
        let (sources, from) = self.join_tree(aim, outer);
        let mut clauses = Clauses { conditions: from.conditions, ..Clauses::default() };
        let filter_percent = match aim {
            Aim::Subqueries | Aim::FanOut => 40,
            Aim::Distinct => 75,
            _ => 97,
        };
        if !self.dice.chance(100 - filter_percent) {
            // A filter on the root alone leaves the joins free to be rewritten.
            let scope = if aim == Aim::FanOut && self.dice.chance(50) { &sources[..1] } else { &sources[..] };
            let aim = if self.dice.chance(8) { self.aim() } else { aim };
            clauses.conditions.push(self.aimed_predicate(aim, scope));
        }
        let weights = match aim {
            Aim::FanOut => [0, 1, 0],
            Aim::Distinct => [0, 0, 1],
            _ => [16, 3, 1],
        };
        match self.dice.weighted(&weights) {
            0 => self.plain_items(&mut clauses, &sources),
            1 => self.grouped_items(&mut clauses, &sources, aim),
            _ => self.distinct_items(&mut clauses, &sources),
        }
        if self.may_nest() && (aim == Aim::Subqueries || self.dice.chance(4)) {
            self.annotate(&mut clauses, &sources);
        }
        self.assemble(clauses, &sources, &from.sql)
    }

    fn item(&mut self, scope: &[Source<'a>]) -> Term {
        let source = self.dice.favour(scope);
        match self.dice.weighted(&[30, 2, 1, 1, 1]) {
            0 => {
                let column = self.column_where(&source, Type::prints_one_way);
                self.endangered(column, 10)
            }
            1 => Term {
                sql: format!("COALESCE({}, 0)", self.column(&source, Table::NUMBER).sql),
                ty: Type::Int8,
            },
            2 => Term { sql: format!("({})", self.leaf(scope)), ty: Type::Bool },
            3 => Term { sql: format!("({})", self.big_list(scope)), ty: Type::Bool },
            _ => {
                let ty = self.dice.pick(&[Type::Int4, Type::Text]);
                Term { sql: format!("({})", self.value(ty)), ty }
            }
        }
    }

    fn plain_items(&mut self, clauses: &mut Clauses, sources: &[Source<'a>]) {
        clauses.items = (0..self.dice.between(1, 3)).map(|_| self.item(sources)).collect();
        clauses.other_keys.push(self.any_column(sources));
        match self.dice.weighted(&[30, 2, 2, 1]) {
            0 => {}
            1 => clauses.star = Some("*".to_owned()),
            2 => clauses.star = Some(format!("{}.*", self.dice.favour(sources).qualifier)),
            _ => {
                let partition = self.column_in(sources, Table::LINKS[0]).sql;
                clauses
                    .items
                    .push(Term { sql: format!("COUNT(*) OVER (PARTITION BY {partition})"), ty: Type::Int8 });
            }
        }
    }

    fn grouped_items(&mut self, clauses: &mut Clauses, sources: &[Source<'a>], aim: Aim) {
        clauses.merges = true;
        let root = &sources[0];
        let mut keys = Vec::new();
        match self.dice.weighted(if aim == Aim::FanOut { &[16, 2, 1] } else { &[2, 2, 3] }) {
            0 => {
                keys.push(self.column(root, Table::ID));
                if root.stored && root.table.has_primary_id() && self.dice.chance(50) {
                    clauses.other_keys.push(self.column_where(root, Type::prints_one_way));
                    clauses.items.push(self.column_where(root, Type::prints_one_way));
                }
            }
            1 => keys.push(self.column_where(root, Type::prints_one_way)),
            _ => {}
        }
        if self.dice.chance(20) {
            let source = self.dice.favour(sources);
            keys.push(self.column_where(&source, Type::prints_one_way));
        }
        let by_ordinal = self.dice.chance(40);
        let mut written = Vec::new();
        for key in keys {
            let selected = !self.dice.chance(8);
            written.push(if selected && by_ordinal {
                (clauses.items.len() + 1).to_string()
            } else {
                key.sql.clone()
            });
            if selected { &mut clauses.items } else { &mut clauses.other_keys }.push(key);
        }
        if !written.is_empty() {
            let list = written.join(", ");
            clauses.grouping =
                format!(" GROUP BY {}", if self.dice.chance(3) { format!("ROLLUP ({list})") } else { list });
        }
        let duplicate_proof_percent = if aim == Aim::FanOut { 90 } else { 30 };
        for nth in 1..=self.dice.between(1, 2).max(sources.len() - 1) {
            let source = if self.dice.chance(12) {
                self.dice.pick(sources)
            } else {
                sources[nth % sources.len()].clone()
            };
            clauses.items.push(self.aggregate(&source, duplicate_proof_percent));
        }
        if self.dice.chance(20) {
            let source = self.dice.pick(sources);
            let Term { sql, ty } = self.aggregate(&source, duplicate_proof_percent);
            clauses.grouping += &format!(" HAVING {sql} {} {}", self.comparison(), self.value(ty));
        }
    }

    fn distinct_items(&mut self, clauses: &mut Clauses, sources: &[Source<'a>]) {
        clauses.merges = true;
        clauses.distinct = "DISTINCT ".to_owned();
        let root = &sources[0];
        if !self.dice.chance(20) {
            clauses.items.push(self.column(root, Table::ID));
        }
        for _ in 0..self.dice.below(3).max(usize::from(clauses.items.is_empty())) {
            let scope = if self.dice.chance(20) { sources } else { &sources[..1] };
            clauses.items.push(self.item(scope));
        }
        match self.dice.weighted(&[20, 2, 1]) {
            1 if root.table.columns.iter().all(|column| column.ty.prints_one_way()) => {
                clauses.star = Some(format!("{}.*", root.qualifier));
            }
            2 => clauses.items.push(Term { sql: "COUNT(*) OVER ()".to_owned(), ty: Type::Int8 }),
            _ => {}
        }
    }

    fn annotate(&mut self, clauses: &mut Clauses, sources: &[Source<'a>]) {
        // Above a GROUP BY a subquery is valid only if it looks at grouped columns.
        let scope = if clauses.merges { &sources[..1] } else { sources };
        let annotations = self.annotations(scope);
        for _ in 0..self.dice.between(1, 4) {
            let annotation = self.annotation_use(&annotations, scope);
            match self.dice.weighted(&[6, 3, usize::from(!clauses.merges)]) {
                0 => clauses.items.push(annotation),
                1 => {
                    let test =
                        format!("{} {} {}", annotation.sql, self.comparison(), self.value(annotation.ty));
                    clauses.conditions.push(if self.dice.chance(15) {
                        format!("({test} OR {})", self.leaf(scope))
                    } else {
                        test
                    });
                }
                _ => clauses.other_keys.insert(0, annotation),
            }
        }
    }

    fn assemble(&mut self, clauses: Clauses, sources: &[Source<'a>], from: &str) -> Query {
        // One set of names shadows the tables' own columns.
        let shadows = ["n", "id", "label", "pos", "a_id", "b_id"];
        let naming = self.dice.weighted(&[4, 5, 1]);
        let name = |position: usize| match naming {
            0 => None,
            2 if position < shadows.len() => Some(shadows[position].to_owned()),
            _ => Some(format!("c{position}")),
        };
        let names: Vec<_> =
            (0..clauses.items.len()).map(|i| name(i).map(|name| self.style.identifier(&name))).collect();
        let item = |(term, name): (&Term, &Option<String>)| match name {
            Some(name) => format!("{} AS {name}", term.sql),
            None => term.sql.clone(),
        };
        let items: Vec<_> = clauses.items.iter().zip(&names).map(item).chain(clauses.star.clone()).collect();
        let mut sql = format!("SELECT {}{} FROM {from}", clauses.distinct, items.join(", "));
        if !clauses.conditions.is_empty() {
            sql += &format!(" WHERE {}", clauses.conditions.join(" AND "));
        }
        sql += &clauses.grouping;
        let order = self.order_and_limit(&mut sql, &clauses, sources, &names);
        if !clauses.merges && self.dice.chance(2) {
            sql += &format!(" FOR UPDATE OF {}", sources[0].qualifier.rsplit('.').next().unwrap());
        }
        Query { sql, order }
    }

    fn order_and_limit(
        &mut self,
        sql: &mut String,
        clauses: &Clauses,
        sources: &[Source<'a>],
        names: &[Option<String>],
    ) -> Order {
        let kind = self.dice.weighted(&[9, 2, 3, 6]);
        if kind == 0 {
            if self.hazard(10) {
                *sql += &self.limit(&["2"]);
            }
            return Order::Open;
        }
        let reference = |this: &mut Self, position: usize| match (this.dice.below(3), &names[position]) {
            (1, Some(name)) if clauses.star.is_none() => name.clone(),
            // A literal here would be an ordinal, and a second `$n` another expression.
            (2, _) if clauses.items[position].sql.is_ascii() => clauses.items[position].sql.clone(),
            _ => (position + 1).to_string(),
        };
        let position = self.dice.below(clauses.items.len());
        let by_other = kind > 1 && !clauses.other_keys.is_empty() && self.dice.chance(50);
        let first = if by_other { clauses.other_keys[0].sql.clone() } else { reference(self, position) };
        *sql += &format!(" ORDER BY {first}{}", self.direction());
        if kind == 1 {
            return Order::Column(position);
        }
        let root = &sources[0];
        let root_id = self.column(root, Table::ID).sql;
        let one_row_for_each_id =
            root.stored && root.table.has_primary_id() && !self.shadowed && sources.len() == 1;
        let tie_breakers: Vec<_> =
            if clauses.grouping == format!(" GROUP BY {root_id}") || one_row_for_each_id && !clauses.merges {
                vec![root_id]
            } else if clauses.merges {
                let starred = if clauses.star.is_some() { root.table.columns.len() } else { 0 };
                let mut keys: Vec<_> =
                    (0..clauses.items.len()).map(|position| reference(self, position)).collect();
                keys.extend((1..=starred).map(|column| (clauses.items.len() + column).to_string()));
                keys
            } else {
                sources.iter().map(|source| self.column(source, Table::POS).sql).collect()
            };
        *sql += &format!(", {}", tie_breakers.join(", "));
        if kind == 3 {
            *sql += &self.limit(&["2", "3", "1", "5", "0"]);
        }
        Order::Total
    }

    pub(super) fn direction(&mut self) -> &'static str {
        self.dice.favour(&["", " DESC", " ASC", " NULLS FIRST", " DESC NULLS LAST"])
    }

    pub(super) fn limit(&mut self, counts: &[&'static str]) -> String {
        // Django writes these into the text even when it binds everything else.
        let number = |this: &mut Self, choices: &[&'static str]| match this.style.orm {
            Orm::Django | Orm::Hibernate => this.dice.favour(choices).to_owned(),
            _ => this.integer(choices),
        };
        let count = number(self, counts);
        let offset = self.dice.chance(20).then(|| number(self, &["1", "0", "2"]));
        match (self.style.orm, offset) {
            (Orm::Hibernate, None) => format!(" FETCH FIRST {count} ROWS ONLY"),
            (Orm::Hibernate, Some(offset)) => format!(" OFFSET {offset} ROWS FETCH FIRST {count} ROWS ONLY"),
            (_, None) => format!(" LIMIT {count}"),
            (_, Some(offset)) => format!(" LIMIT {count} OFFSET {offset}"),
        }
    }
}
