//! Printing of statements and their clauses.

use super::Printer;
use crate::sql::precedence::Level;
use crate::sql::tree::*;

impl Printer {
    pub(super) fn query(&mut self, query: &Query) -> &mut Self {
        if !query.with.is_empty() {
            self.put("WITH ")
                .put_if(query.recursive, "RECURSIVE ")
                .separated(&query.with, ", ", Self::cte)
                .line();
        }
        self.body(&query.body);
        if !query.order_by.is_empty() {
            self.line().order_by(&query.order_by);
        }
        match &query.limit {
            Some(limit) if query.with_ties => {
                self.line_with("OFFSET ", query.offset.as_ref()).line();
                self.put("FETCH FIRST ").operand(limit, Level::Atom).put(" ROWS WITH TIES")
            }
            limit => self.line_with("LIMIT ", limit.as_ref()).line_with("OFFSET ", query.offset.as_ref()),
        };
        for Lock { strength, of, wait } in &query.locks {
            self.line().put("FOR ").put(strength);
            self.put_if(!of.is_empty(), " OF ").separated(of, ", ", |p, table| _ = p.put(table));
            wait.iter().for_each(|wait| _ = self.put(" ").put(wait));
        }
        self
    }

    pub(super) fn subquery(&mut self, query: &Query) -> &mut Self {
        self.put("(").indented(|p| _ = p.line_or("").query(query)).line_or("").put(")")
    }

    fn line_with(&mut self, words: &str, expr: Option<&Expr>) -> &mut Self {
        if expr.is_some() { self.line().clause(words, expr) } else { self }
    }

    fn cte(&mut self, cte: &Cte) {
        self.put(&cte.name).names(&cte.columns).put(match cte.materialized {
            Some(true) => " AS MATERIALIZED ",
            Some(false) => " AS NOT MATERIALIZED ",
            None => " AS ",
        });
        self.subquery(&cte.query);
    }

    fn names(&mut self, names: &[Name]) -> &mut Self {
        if names.is_empty() {
            self
        } else {
            self.put(" (").separated(names, ", ", |p, name| _ = p.put(name)).put(")")
        }
    }

    fn body(&mut self, body: &Body) {
        match body {
            Body::Select(select) => self.select(select),
            Body::Set { op, all, arms } => {
                let word = match op {
                    SetOp::Union => "UNION",
                    SetOp::Intersect => "INTERSECT",
                    SetOp::Except => "EXCEPT",
                };
                for (position, arm) in arms.iter().enumerate() {
                    if position > 0 {
                        self.line().put(word).put_if(*all, " ALL").line();
                    }
                    if arm.is_bare() && arm.select().is_some() {
                        self.query(arm)
                    } else {
                        self.subquery(arm)
                    };
                }
            }
            Body::Values(rows) => {
                _ = self.put("VALUES ").separated(rows, ", ", |p, row| _ = p.put("(").list(row).put(")"))
            }
            Body::Insert(insert) => self.insert(insert),
            Body::Update(update) => {
                self.put("UPDATE ").source(&update.target).line().assignments(&update.assignments);
                self.tables("FROM ", &update.from).line_with("WHERE ", update.filter.as_ref());
                self.returning(&update.returning);
            }
            Body::Delete(delete) => {
                self.put("DELETE FROM ").source(&delete.target).tables("USING ", &delete.using);
                self.line_with("WHERE ", delete.filter.as_ref()).returning(&delete.returning);
            }
        }
    }

    fn select(&mut self, select: &Select) {
        match &select.distinct {
            Distinct::No => self.put("SELECT"),
            Distinct::Rows => self.put("SELECT DISTINCT"),
            Distinct::On(keys) => self.put("SELECT DISTINCT ON (").list(keys).put(")"),
        };
        self.items(&select.items).tables("FROM ", &select.from).line_with("WHERE ", select.filter.as_ref());
        if !select.group_by.is_empty() {
            self.line().put("GROUP BY ").list(&select.group_by);
        }
        self.line_with("HAVING ", select.having.as_ref());
    }

    fn items(&mut self, items: &[Item]) -> &mut Self {
        let one_a_line =
            items.len() > 1 && items.iter().any(|item| item.expr.any(&mut |e| e.subquery().is_some()));
        let print = |p: &mut Self| {
            p.separated(items, ",", |p, Item { expr, name, aliased }| {
                if one_a_line { p.line() } else { p.put(" ") }.expr(expr);
                if *aliased || expr.implicit_name() != *name {
                    p.put(" AS ").put(name);
                }
            });
        };
        if one_a_line {
            return self.indented(print);
        }
        print(self);
        self
    }

    fn returning(&mut self, items: &[Item]) {
        if !items.is_empty() {
            self.line().put("RETURNING").items(items);
        }
    }

    fn tables(&mut self, word: &str, items: &[FromItem]) -> &mut Self {
        if items.is_empty() { self } else { self.line().put(word).separated(items, ", ", Self::table) }
    }

    fn table(&mut self, item: &FromItem) {
        let join = match item {
            FromItem::Source(source) => {
                self.source(source);
                return;
            }
            FromItem::Join(join) => join,
        };
        let unconditional = join.on.is_none() && join.using.is_empty();
        self.table(&join.left);
        self.line().put(match join.kind {
            JoinKind::Inner if unconditional => "CROSS JOIN ",
            JoinKind::Inner => "JOIN ",
            JoinKind::Left => "LEFT JOIN ",
            JoinKind::Right => "RIGHT JOIN ",
            JoinKind::Full => "FULL JOIN ",
        });
        let enclose = matches!(join.right, FromItem::Join(_));
        self.put_if(enclose, "(").table(&join.right);
        self.put_if(enclose, ")").clause(" ON ", join.on.as_ref());
        self.put_if(!join.using.is_empty(), " USING").names(&join.using);
        self.put_if(unconditional && join.kind != JoinKind::Inner, " ON true");
    }

    fn source(&mut self, source: &Source) -> &mut Self {
        match &source.kind {
            SourceKind::Named(path) => self.put(path),
            SourceKind::Derived { lateral, query } => self.put_if(*lateral, "LATERAL ").subquery(query),
            SourceKind::Function { lateral, function, args, ordinality } => {
                self.put_if(*lateral, "LATERAL ").put(function).put("(").list(args).put(")");
                self.put_if(*ordinality, " WITH ORDINALITY")
            }
        };
        source.alias.iter().fold(self, |p, alias| p.put(" AS ").put(alias).names(&source.columns))
    }

    fn assignments(&mut self, assignments: &[Assignment]) -> &mut Self {
        self.put("SET ")
            .separated(assignments, ", ", |p, set| _ = p.put(&set.column).put(" = ").expr(&set.value))
    }

    fn insert(&mut self, insert: &Insert) {
        self.put("INSERT INTO ").source(&insert.target).names(&insert.columns).line().query(&insert.rows);
        if let Some(OnConflict { columns, constraint, assignments, filter }) = &insert.on_conflict {
            self.line().put("ON CONFLICT").names(columns);
            constraint.iter().for_each(|constraint| _ = self.put(" ON CONSTRAINT ").put(constraint));
            if assignments.is_empty() {
                self.put(" DO NOTHING");
            } else {
                self.put(" DO UPDATE ").assignments(assignments).clause(" WHERE ", filter.as_ref());
            }
        }
        self.returning(&insert.returning);
    }
}
