//! Lowering of statements and their clauses.

use sqlparser::ast::{self, JoinOperator, SetExpr, Statement, TableFactor};

use super::names::{name, parts, path, single_name};
use super::{Lowered, Lowering, ParseError, each};
use crate::sql::tree::*;

impl Lowering {
    pub(super) fn statement(self, statement: &Statement) -> Lowered<Query> {
        let body = match statement {
            Statement::Query(query) => return self.query(query),
            Statement::Insert(insert) => Body::Insert(Box::new(self.insert(insert)?)),
            Statement::Update(update) => Body::Update(Box::new(self.update(update)?)),
            Statement::Delete(delete) => Body::Delete(Box::new(self.delete(delete)?)),
            _ => return Err(ParseError::NotAQuery),
        };
        Ok(body.into())
    }

    /// Clauses around a parenthesised query join those within, as in Postgres. Where both have the same
    /// clause one is lost, and the round trip refuses the statement.
    pub(super) fn query(self, ast: &ast::Query) -> Lowered<Query> {
        let this = self.deeper(1)?;
        let mut query = this.set_expr(&ast.body)?;
        if let Some(with) = &ast.with {
            query.recursive = with.recursive;
            query.with = each(&with.cte_tables, |cte| this.cte(cte))?;
        }
        if let Some(ast::OrderBy { kind: ast::OrderByKind::Expressions(keys), .. }) = &ast.order_by {
            query.order_by = this.sort_keys(keys)?;
        }
        if let Some(ast::LimitClause::LimitOffset { limit, offset, .. }) = &ast.limit_clause {
            query.limit = this.optional(limit.as_ref())?.or(query.limit);
            query.offset = this.optional(offset.as_ref().map(|offset| &offset.value))?.or(query.offset);
        }
        if let Some(fetch) = &ast.fetch {
            query.limit = Some(this.optional(fetch.quantity.as_ref())?.unwrap_or(Expr::integer(1)));
            query.with_ties = fetch.with_ties;
        }
        for lock in &ast.locks {
            query.locks.push(Lock {
                strength: match (lock.lock_type, self.weak_locks) {
                    (ast::LockType::Update, true) => "NO KEY UPDATE".to_owned(),
                    (ast::LockType::Share, true) => "KEY SHARE".to_owned(),
                    (strength, false) => strength.to_string(),
                },
                of: lock.of.as_ref().map(parts).transpose()?.unwrap_or_default(),
                wait: lock.nonblock.map(|wait| wait.to_string()),
            });
        }
        Ok(query)
    }

    fn cte(self, cte: &ast::Cte) -> Lowered<Cte> {
        Ok(Cte {
            name: name(&cte.alias.name)?,
            columns: each(&cte.alias.columns, |column| name(&column.name))?,
            materialized: cte.materialized.map(|asked| asked == ast::CteAsMaterialized::Materialized),
            query: self.query(&cte.query)?,
        })
    }

    fn set_expr(self, ast: &SetExpr) -> Lowered<Query> {
        match ast {
            SetExpr::Select(select) => Ok(self.select(select)?.into()),
            SetExpr::Query(query) => self.query(query),
            SetExpr::Values(values) => {
                Ok(Body::Values(each(&values.rows, |row| self.list(&row.content))?).into())
            }
            SetExpr::Insert(inner) | SetExpr::Update(inner) | SetExpr::Delete(inner) => self.statement(inner),
            SetExpr::SetOperation { op, set_quantifier, .. } => {
                let (this, mut arms, mut first) = (self.deeper(1)?, Vec::new(), ast);
                while let SetExpr::SetOperation { left, op: next, set_quantifier: quantifier, right } = first
                    && (next, quantifier) == (op, set_quantifier)
                {
                    arms.push(this.set_expr(right)?);
                    first = left;
                }
                arms.push(this.set_expr(first)?);
                arms.reverse();
                let op = match op {
                    ast::SetOperator::Union => SetOp::Union,
                    ast::SetOperator::Intersect => SetOp::Intersect,
                    _ => SetOp::Except,
                };
                Ok(Body::Set { op, all: *set_quantifier == ast::SetQuantifier::All, arms }.into())
            }
            _ => Err(ParseError::Unknown),
        }
    }

    fn select(self, select: &ast::Select) -> Lowered<Select> {
        Ok(Select {
            distinct: match &select.distinct {
                None | Some(ast::Distinct::All) => Distinct::No,
                Some(ast::Distinct::Distinct) => Distinct::Rows,
                Some(ast::Distinct::On(keys)) => Distinct::On(self.list(keys)?),
            },
            items: self.items(&select.projection)?,
            from: self.tables(&select.from)?,
            filter: self.optional(select.selection.as_ref())?,
            group_by: match &select.group_by {
                ast::GroupByExpr::Expressions(keys, _) => self.list(keys)?,
                ast::GroupByExpr::All(_) => return Err(ParseError::Unknown),
            },
            having: self.optional(select.having.as_ref())?,
        })
    }

    fn items(self, items: &[ast::SelectItem]) -> Lowered<Vec<Item>> {
        use ast::SelectItemQualifiedWildcardKind::ObjectName;
        each(items, |item| match item {
            ast::SelectItem::UnnamedExpr(expr) => Ok(Item::new(self.expr(expr)?)),
            ast::SelectItem::ExprWithAlias { expr, alias } => {
                Ok(Item { expr: self.expr(expr)?, name: name(alias)?, aliased: true })
            }
            ast::SelectItem::Wildcard(_) => Ok(Item::new(Expr::Star(None))),
            ast::SelectItem::QualifiedWildcard(ObjectName(table), _) => {
                Ok(Item::new(Expr::Star(Some(path(table)?))))
            }
            _ => Err(ParseError::Unknown),
        })
    }

    pub(super) fn sort_keys(self, keys: &[ast::OrderByExpr]) -> Lowered<Vec<SortKey>> {
        each(keys, |key| {
            let descending = matches!(key.options.sort, Some(ast::OrderBySort::Desc));
            Ok(SortKey { expr: self.expr(&key.expr)?, descending, nulls_first: key.options.nulls_first })
        })
    }

    fn tables(self, tables: &[ast::TableWithJoins]) -> Lowered<Vec<FromItem>> {
        let this = self.deeper(tables.len() / 4)?;
        each(tables, |table| this.joined(table))
    }

    fn joined(self, table: &ast::TableWithJoins) -> Lowered<FromItem> {
        let this = self.deeper(table.joins.len())?;
        table.joins.iter().try_fold(this.factor(&table.relation)?, |left, join| {
            let (kind, constraint) = match &join.join_operator {
                JoinOperator::Join(on) | JoinOperator::Inner(on) | JoinOperator::CrossJoin(on) => {
                    (JoinKind::Inner, on)
                }
                JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (JoinKind::Left, on),
                JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (JoinKind::Right, on),
                JoinOperator::FullOuter(on) => (JoinKind::Full, on),
                _ => return Err(ParseError::Unknown),
            };
            let (on, using) = match constraint {
                ast::JoinConstraint::On(on) => (Some(this.expr(on)?), Vec::new()),
                ast::JoinConstraint::Using(columns) => (None, each(columns, single_name)?),
                _ => (None, Vec::new()),
            };
            Ok(FromItem::Join(Box::new(Join { kind, left, right: this.factor(&join.relation)?, on, using })))
        })
    }

    fn factor(self, factor: &TableFactor) -> Lowered<FromItem> {
        let function = |lateral, function, args, ordinality| SourceKind::Function {
            lateral,
            function,
            args,
            ordinality,
        };
        let (kind, alias) = match factor {
            TableFactor::NestedJoin { table_with_joins, .. } => {
                return self.deeper(1)?.joined(table_with_joins);
            }
            TableFactor::Table { name, alias, args: None, .. } => (SourceKind::Named(path(name)?), alias),
            TableFactor::Table { name, alias, args: Some(args), with_ordinality, .. } => {
                (function(false, path(name)?, self.arguments(&args.args)?, *with_ordinality), alias)
            }
            TableFactor::Function { lateral, name, args, with_ordinality, alias } => {
                (function(*lateral, path(name)?, self.arguments(args)?, *with_ordinality), alias)
            }
            TableFactor::UNNEST { alias, array_exprs, with_ordinality, .. } => (
                function(false, Name::bare("unnest").into(), self.list(array_exprs)?, *with_ordinality),
                alias,
            ),
            TableFactor::Derived { lateral, subquery, alias, .. } => {
                (SourceKind::Derived { lateral: *lateral, query: Box::new(self.query(subquery)?) }, alias)
            }
            _ => return Err(ParseError::Unknown),
        };
        let columns = each(alias.iter().flat_map(|alias| &alias.columns), |column| name(&column.name))?;
        let alias = alias.as_ref().map(|alias| name(&alias.name)).transpose()?;
        Ok(Source { id: SourceId::UNBOUND, kind, alias, columns }.into())
    }

    fn target(self, table: &ast::TableWithJoins) -> Lowered<Source> {
        match self.joined(table)? {
            FromItem::Source(source @ Source { kind: SourceKind::Named(_), .. }) => Ok(source),
            _ => Err(ParseError::Unknown),
        }
    }

    fn assignments(self, assignments: &[ast::Assignment]) -> Lowered<Vec<Assignment>> {
        each(assignments, |assignment| match &assignment.target {
            ast::AssignmentTarget::ColumnName(column) => {
                Ok(Assignment { column: single_name(column)?, value: self.expr(&assignment.value)? })
            }
            ast::AssignmentTarget::Tuple(_) => Err(ParseError::Unknown),
        })
    }

    fn insert(self, insert: &ast::Insert) -> Lowered<Insert> {
        let (ast::TableObject::TableName(table), Some(rows)) = (&insert.table, &insert.source) else {
            return Err(ParseError::Unknown);
        };
        let alias = insert.table_alias.as_ref().map(|alias| name(&alias.alias)).transpose()?;
        Ok(Insert {
            target: Source { alias, ..Source::named(path(table)?) },
            columns: each(&insert.columns, single_name)?,
            rows: self.query(rows)?,
            on_conflict: match &insert.on {
                Some(ast::OnInsert::OnConflict(clause)) => Some(self.on_conflict(clause)?),
                _ => None,
            },
            returning: self.items(insert.returning.as_deref().unwrap_or_default())?,
        })
    }

    fn on_conflict(self, clause: &ast::OnConflict) -> Lowered<OnConflict> {
        let (columns, constraint) = match &clause.conflict_target {
            Some(ast::ConflictTarget::Columns { columns, .. }) => (each(columns, name)?, None),
            Some(ast::ConflictTarget::OnConstraint(constraint)) => {
                (Vec::new(), Some(single_name(constraint)?))
            }
            None => (Vec::new(), None),
        };
        let (assignments, filter) = match &clause.action {
            ast::OnConflictAction::DoNothing => (Vec::new(), None),
            ast::OnConflictAction::DoUpdate(update) => {
                (self.assignments(&update.assignments)?, self.optional(update.selection.as_ref())?)
            }
        };
        Ok(OnConflict { columns, constraint, assignments, filter })
    }

    fn update(self, update: &ast::Update) -> Lowered<Update> {
        Ok(Update {
            target: self.target(&update.table)?,
            assignments: self.assignments(&update.assignments)?,
            from: match &update.from {
                Some(ast::UpdateTableFromKind::AfterSet(tables)) => self.tables(tables)?,
                _ => Vec::new(),
            },
            filter: self.optional(update.selection.as_ref())?,
            returning: self.items(update.returning.as_deref().unwrap_or_default())?,
        })
    }

    fn delete(self, delete: &ast::Delete) -> Lowered<Delete> {
        let (ast::FromTable::WithFromKeyword(tables) | ast::FromTable::WithoutKeyword(tables)) = &delete.from;
        Ok(Delete {
            target: self.target(tables.first().ok_or(ParseError::Unknown)?)?,
            using: self.tables(delete.using.as_deref().unwrap_or_default())?,
            filter: self.optional(delete.selection.as_ref())?,
            returning: self.items(delete.returning.as_deref().unwrap_or_default())?,
        })
    }
}
