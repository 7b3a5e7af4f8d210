//! Statements that change rows.

use super::{Aim, Grammar, Source, Term};
use crate::schema::Table;
use crate::types::Type;

impl<'a> Grammar<'a> {
    fn target(&mut self) -> Source<'a> {
        self.writes = true;
        self.table_source()
    }

    fn returning(&mut self, target: &Source, always: bool) -> String {
        match self.dice.weighted(&[if always { 0 } else { 4 }, 1, 1]) {
            0 => String::new(),
            1 => " RETURNING *".to_owned(),
            _ => format!(
                " RETURNING {}, {}",
                self.column(target, Table::ID).sql,
                self.column_where(target, |_| true).sql
            ),
        }
    }

    /// Django's `bulk_update`, and its near misses: repeated keys, keys with no arm, other defaults.
    pub(super) fn bulk_update(&mut self) -> String {
        let target = self.target();
        let key_index = self.dice.favour(&[Table::ID, Table::ID, Table::POS, Table::LINKS[0]]);
        let key = self.column(&target, key_index);
        let (length, odd) = (self.list_length(), self.list_oddness());
        let repeats = self.dice.chance(30);
        let mut keys = Vec::new();
        for position in 0..length {
            let distinct = key.ty.values().get(position).filter(|_| !repeats);
            keys.push(
                distinct
                    .map(|text| self.constant(key.ty, Some(text)))
                    .unwrap_or_else(|| self.literal(key.ty, odd)),
            );
        }
        let first = self.dice.between(Table::NUMBER, target.table.columns.len() - 1);
        let last = self.dice.between(first, target.table.columns.len() - 1);
        let assignments: Vec<_> =
            (first..=last).map(|index| self.case_assignment(&target, index, &key, &keys)).collect();
        match self.dice.weighted(&[8, 1, 1]) {
            0 => {}
            1 => keys.push(self.literal(key.ty, odd)),
            _ => keys[0] = keys[1].clone(),
        }
        let mut filter = format!("{} IN ({})", key.sql, keys.join(", "));
        if self.dice.chance(15) {
            filter += &format!(" AND {}", self.leaf(std::slice::from_ref(&target)));
        }
        let returning = self.returning(&target, false);
        format!("UPDATE {} SET {} WHERE {filter}{returning}", target.sql, assignments.join(", "))
    }

    fn case_assignment(&mut self, target: &Source, index: usize, key: &Term, keys: &[String]) -> String {
        let column = self.column(target, index);
        let odd = if self.hazardous { 20 } else { 0 };
        let skipped = usize::from(self.dice.chance(12));
        let simple = self.dice.chance(8);
        let step = if column.ty.is_integer() && self.dice.chance(15) {
            format!("{} + ", column.sql)
        } else {
            String::new()
        };
        let mut case = if simple { format!("CASE {}", key.sql) } else { "CASE".to_owned() };
        for value in &keys[skipped..] {
            let test =
                if simple { value.clone() } else { self.style.padded(format!("{} = {value}", key.sql)) };
            case += &format!(" WHEN {test} THEN {step}{}", self.literal(column.ty, odd));
        }
        case += &match self.dice.weighted(&[8, 1, 2, 1]) {
            0 => " ELSE NULL END".to_owned(),
            1 => " END".to_owned(),
            2 => format!(" ELSE {} END", column.sql),
            _ => format!(" ELSE {} END", self.value(column.ty)),
        };
        let value = if self.dice.chance(15) { case } else { self.style.cast(&case, column.ty.sql()) };
        format!("{} = {value}", self.style.identifier(&target.table.columns[index].name))
    }

    pub(super) fn update_or_delete(&mut self, returns: bool) -> String {
        let target = self.target();
        let mut scope = vec![target.clone()];
        let mut conditions = Vec::new();
        if self.dice.chance(15) {
            let other = self.table_source();
            conditions.push(self.link(&target, &other, false));
            scope.push(other);
        }
        let aim = self.dice.favour(&[Aim::Lists, Aim::Subqueries, Aim::NotIn, Aim::OuterJoins]);
        conditions.push(self.aimed_predicate(aim, &scope));
        let others =
            |keyword: &str| scope.get(1).map_or(String::new(), |other| format!(" {keyword} {}", other.sql));
        let head = if self.dice.chance(40) {
            format!("DELETE FROM {}{}", target.sql, others("USING"))
        } else {
            let mut value = self.value(Type::Int4);
            if self.dice.chance(30) {
                let annotations = self.annotations(&scope[..1]);
                if let Some(Term { sql, .. }) = annotations.iter().find(|term| term.ty.is_integer()) {
                    value = format!("COALESCE({sql} + {sql}, 0)");
                }
            }
            format!("UPDATE {} SET n = {value}{}", target.sql, others("FROM"))
        };
        format!("{head} WHERE {}{}", conditions.join(" AND "), self.returning(&target, returns))
    }

    pub(super) fn insert_select(&mut self) -> String {
        self.writes = true;
        let aim = self.aim();
        let (sources, mut from) = self.join_tree(aim, &[]);
        from.conditions.push(self.aimed_predicate(aim, &sources));
        let pos = self.column(&sources[0], Table::POS).sql;
        // An uncast literal takes the type of the column that it is inserted into.
        let day = self.value(Type::Date);
        format!(
            "INSERT INTO log (pos, day) SELECT {pos}, {day} FROM {} WHERE {}",
            from.sql,
            from.conditions.join(" AND ")
        )
    }
}
