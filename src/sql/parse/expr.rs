//! Lowering of expressions.

use sqlparser::ast::{self, BinaryOperator, Expr as Ast};

use super::names::{name, path, single_name, type_name};
use super::{Lowered, Lowering, ParseError, each};
use crate::sql::precedence::Level;
use crate::sql::tree::*;
use crate::sql::{Marker, RunId, SlotId};

/// Words that look like a column or a function and are neither.
const KEYWORDS: &[&str] = &[
    "current_catalog",
    "current_date",
    "current_role",
    "current_schema",
    "current_time",
    "current_timestamp",
    "current_user",
    "default",
    "localtime",
    "localtimestamp",
    "session_user",
    "system_user",
    "user",
];

impl Lowering {
    pub(super) fn expr(self, ast: &Ast) -> Lowered<Expr> {
        let this = self.deeper(1)?;
        let is = |operand, negated, test| {
            Ok(Expr::Is { operand: this.operand(operand, Level::Comparison)?, negated, test })
        };
        let distinct = |left, negated, right| {
            let (left, right) =
                (this.operand(left, Level::Comparison)?, this.operand(right, Level::Comparison)?);
            Ok(Expr::Distinct { left, negated, right })
        };
        let like = |operand, negated, kind, pattern, escape: &Option<Box<Ast>>| {
            Ok(Expr::Like {
                operand: this.operand(operand, Level::Operator)?,
                negated,
                kind,
                pattern: this.operand(pattern, Level::Operator)?,
                escape: escape.as_ref().map(|escape| this.operand(escape, Level::Operator)).transpose()?,
            })
        };
        match ast {
            Ast::Nested(inner) => this.expr(inner),
            Ast::Identifier(ident) => word(name(ident)?),
            Ast::CompoundIdentifier(parts) => column(parts),
            Ast::CompoundFieldAccess { root, access_chain } => this.subscript(root, access_chain),
            Ast::Value(value) => value_of(&value.value),
            Ast::IsNull(operand) => is(operand, false, Test::Null),
            Ast::IsNotNull(operand) => is(operand, true, Test::Null),
            Ast::IsTrue(operand) => is(operand, false, Test::True),
            Ast::IsNotTrue(operand) => is(operand, true, Test::True),
            Ast::IsFalse(operand) => is(operand, false, Test::False),
            Ast::IsNotFalse(operand) => is(operand, true, Test::False),
            Ast::IsUnknown(operand) => is(operand, false, Test::Unknown),
            Ast::IsNotUnknown(operand) => is(operand, true, Test::Unknown),
            Ast::IsDistinctFrom(left, right) => distinct(left, false, right),
            Ast::IsNotDistinctFrom(left, right) => distinct(left, true, right),
            Ast::Like { negated, any: false, expr, pattern, escape_char } => {
                like(expr, *negated, LikeKind::Like, pattern, escape_char)
            }
            Ast::ILike { negated, any: false, expr, pattern, escape_char } => {
                like(expr, *negated, LikeKind::ILike, pattern, escape_char)
            }
            Ast::SimilarTo { negated, expr, pattern, escape_char } => {
                like(expr, *negated, LikeKind::SimilarTo, pattern, escape_char)
            }
            Ast::In { expr, target, negated, .. } => this.membership(expr, *negated, target),
            Ast::Between { expr, negated, low, high } => Ok(Expr::Between {
                operand: this.operand(expr, Level::Operator)?,
                negated: *negated,
                low: this.operand(low, Level::Operator)?,
                high: this.operand(high, Level::Operator)?,
            }),
            Ast::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => this.chain(ast, op),
            Ast::BinaryOp { left, op, right } => {
                let op = operator(op.to_string())?;
                let (_, on_left, on_right) = op.infix_levels();
                Ok(Expr::Binary {
                    left: this.operand(left, on_left)?,
                    op,
                    right: this.operand(right, on_right)?,
                })
            }
            Ast::AnyOp { left, compare_op, right, .. } => this.quantified(left, compare_op, false, right),
            Ast::AllOp { left, compare_op, right } => this.quantified(left, compare_op, true, right),
            Ast::UnaryOp { op: ast::UnaryOperator::Not, expr } => {
                Ok(Expr::Not(this.operand(expr, Level::Not)?))
            }
            Ast::UnaryOp { op, expr } => {
                let op = operator(op.to_string())?;
                Ok(Expr::Prefix { operand: this.operand(expr, op.prefix_levels().1)?, op })
            }
            Ast::Cast { kind, expr, data_type, .. } => {
                let (style, floor) = match kind {
                    ast::CastKind::DoubleColon => (CastStyle::Colons, Level::Cast),
                    _ => (CastStyle::Function, Level::Or),
                };
                Ok(Expr::Cast { operand: this.operand(expr, floor)?, to: type_name(data_type)?, style })
            }
            Ast::TypedString(typed) => typed_literal(&typed.value.value, type_name(&typed.data_type)?),
            Ast::Interval(interval) => {
                let Ast::Value(value) = &*interval.value else { return Err(ParseError::Unknown) };
                let tail = interval.leading_field.as_ref().map(|field| format!(" {field}").to_lowercase());
                let to = TypeName { tail: tail.unwrap_or_default(), ..TypeName::plain("interval") };
                typed_literal(&value.value, to)
            }
            Ast::AtTimeZone { timestamp, time_zone } => Ok(Expr::AtTimeZone {
                operand: this.operand(timestamp, Level::AtTimeZone)?,
                zone: this.operand(time_zone, Level::Collate)?,
            }),
            Ast::Collate { expr, collation } => Ok(Expr::Collate {
                operand: this.operand(expr, Level::Collate)?,
                collation: path(collation)?,
            }),
            Ast::Case { operand, conditions, else_result, .. } => Ok(Expr::Case {
                operand: this.optional(operand.as_deref())?.map(Box::new),
                arms: each(conditions, |arm| {
                    Ok(When { condition: this.expr(&arm.condition)?, result: this.expr(&arm.result)? })
                })?,
                otherwise: this.optional(else_result.as_deref())?.map(Box::new),
            }),
            Ast::Exists { subquery, negated } => {
                let exists = Expr::Exists(Box::new(this.query(subquery)?));
                Ok(if *negated { exists.negated() } else { exists })
            }
            Ast::Subquery(query) => Ok(Expr::Subquery(Box::new(this.query(query)?))),
            Ast::Tuple(fields) if fields.len() > 1 => {
                Ok(Expr::Row { explicit: false, fields: this.list(fields)? })
            }
            Ast::Array(array) => Ok(Expr::Array(this.list(&array.elem)?)),
            Ast::Function(function) => this.function(function),
            _ => this.worded(ast),
        }
    }

    pub(super) fn list(self, list: &[Ast]) -> Lowered<Vec<Expr>> {
        each(list, |ast| self.expr(ast))
    }

    pub(super) fn optional(self, ast: Option<&Ast>) -> Lowered<Option<Expr>> {
        ast.map(|ast| self.expr(ast)).transpose()
    }

    /// An operand that binds looser than `floor` and had no parentheses is one that Postgres reads otherwise.
    fn operand(self, ast: &Ast, floor: Level) -> Lowered<Box<Expr>> {
        let expr = self.expr(ast)?;
        if expr.level() < floor && !matches!(ast, Ast::Nested(_)) {
            return Err(ParseError::Unknown);
        }
        Ok(Box::new(expr))
    }

    /// A chain of AND or of OR, flattened without recursion: it may be thousands long.
    fn chain(self, ast: &Ast, joiner: &BinaryOperator) -> Lowered<Expr> {
        let and = *joiner == BinaryOperator::And;
        let (mut terms, mut pending) = (Vec::new(), vec![ast]);
        while let Some(ast) = pending.pop() {
            match ast {
                Ast::BinaryOp { left, op, right } if op == joiner => pending.extend([&**right, &**left]),
                _ => match *self.operand(ast, if and { Level::And } else { Level::Or })? {
                    Expr::And(inner) if and => terms.extend(inner),
                    Expr::Or(inner) if !and => terms.extend(inner),
                    term => terms.push(term),
                },
            }
        }
        Ok(if and { Expr::And(terms) } else { Expr::Or(terms) })
    }

    fn membership(self, operand: &Ast, negated: bool, target: &ast::InTarget) -> Lowered<Expr> {
        let operand = self.operand(operand, Level::Operator)?;
        match target {
            ast::InTarget::Subquery(query) => {
                Ok(Expr::InQuery { operand, negated, query: Box::new(self.query(query)?) })
            }
            ast::InTarget::List(list) => Ok(match <[Expr; 1]>::try_from(self.list(list)?) {
                // To Postgres, more parentheses around a subquery do not make it a list of one.
                Ok([Expr::Subquery(query)]) => Expr::InQuery { operand, negated, query },
                Ok(one) => Expr::InList { operand, negated, list: one.into() },
                Err(list) => Expr::InList { operand, negated, list },
            }),
            _ => Err(ParseError::Unknown),
        }
    }

    fn quantified(self, left: &Ast, op: &BinaryOperator, all: bool, right: &Ast) -> Lowered<Expr> {
        let op = operator(op.to_string())?;
        let operand = self.operand(left, op.infix_levels().1)?;
        Ok(match self.expr(right)? {
            Expr::Subquery(query) => Expr::AnyQuery { operand, op, all, query },
            array => Expr::AnyArray { operand, op, all, array: Box::new(array) },
        })
    }

    fn subscript(self, root: &Ast, chain: &[ast::AccessExpr]) -> Lowered<Expr> {
        let (operand, chain) = match (root, chain) {
            (Ast::Identifier(table), [ast::AccessExpr::Dot(Ast::Identifier(name)), rest @ ..]) => {
                (column(&[table.clone(), name.clone()])?, rest)
            }
            (Ast::Identifier(_) | Ast::CompoundIdentifier(_) | Ast::Nested(_), _) => {
                (self.expr(root)?, chain)
            }
            _ => return Err(ParseError::Unknown),
        };
        let indexes = each(chain, |access| match access {
            ast::AccessExpr::Subscript(ast::Subscript::Index { index }) => self.expr(index),
            _ => Err(ParseError::Unknown),
        })?;
        Ok(Expr::Subscript { operand: Box::new(operand), indexes })
    }

    pub(super) fn arguments(self, args: &[ast::FunctionArg]) -> Lowered<Vec<Expr>> {
        each(args, |arg| match arg {
            ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(expr)) => self.expr(expr),
            _ => Err(ParseError::Unknown),
        })
    }

    fn function(self, function: &ast::Function) -> Lowered<Expr> {
        let list = match &function.args {
            ast::FunctionArguments::None => return word(single_name(&function.name)?),
            ast::FunctionArguments::Subquery(query) => {
                return Ok(Expr::ArrayQuery(Box::new(self.query(query)?)));
            }
            ast::FunctionArguments::List(list) => list,
        };
        let star = matches!(list.args[..], [ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Wildcard)]);
        let order_by = match &list.clauses[..] {
            [ast::FunctionArgumentClause::OrderBy(keys)] => keys,
            _ => &function.within_group,
        };
        let call = Call {
            function: path(&function.name)?,
            star,
            distinct: list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct),
            args: if star { Vec::new() } else { self.arguments(&list.args)? },
            order_by: self.sort_keys(order_by)?,
            within_group: !function.within_group.is_empty(),
            filter: self.optional(function.filter.as_deref())?,
            over: function.over.as_ref().map(|window| self.window(window)).transpose()?,
        };
        if call.is_syntax("row") {
            return Ok(Expr::Row { explicit: true, fields: call.args });
        }
        let marker =
            Marker::from_name(call.function.name.as_str()).filter(|marker| call.is_syntax(marker.name()));
        match (marker, call.args.split_first()) {
            (None, _) => Ok(Expr::Call(Box::new(call))),
            (Some(marker), Some((Expr::Constant(Constant::Integer(run)), variants))) => {
                Ok(Expr::Run { marker, run: RunId(*run), variants: variants.to_vec() })
            }
            (Some(_), _) => Err(ParseError::Unknown),
        }
    }

    fn window(self, window: &ast::WindowType) -> Lowered<Window> {
        let ast::WindowType::WindowSpec(spec) = window else { return Err(ParseError::Unknown) };
        let mut frame = Vec::new();
        if let Some(ast::WindowFrame { units, start_bound, end_bound }) = &spec.window_frame {
            let opening = if end_bound.is_some() { format!("{units} BETWEEN") } else { units.to_string() };
            let bounds =
                [(opening, start_bound)].into_iter().chain(end_bound.iter().map(|end| ("AND".into(), end)));
            for (words, bound) in bounds {
                let (offset, closing) = match bound {
                    ast::WindowFrameBound::CurrentRow => (None, "CURRENT ROW"),
                    ast::WindowFrameBound::Preceding(None) => (None, "UNBOUNDED PRECEDING"),
                    ast::WindowFrameBound::Following(None) => (None, "UNBOUNDED FOLLOWING"),
                    ast::WindowFrameBound::Preceding(Some(offset)) => (Some(self.expr(offset)?), "PRECEDING"),
                    ast::WindowFrameBound::Following(Some(offset)) => (Some(self.expr(offset)?), "FOLLOWING"),
                };
                frame.extend([(words, offset), (closing.to_owned(), None)]);
            }
        }
        Ok(Window {
            partition_by: self.list(&spec.partition_by)?,
            order_by: self.sort_keys(&spec.order_by)?,
            frame,
        })
    }

    /// The functions that sqlparser gives a node of their own.
    fn worded(self, ast: &Ast) -> Lowered<Expr> {
        let worded = |function, args: &[(&str, Option<&Ast>)]| {
            let given = args.iter().filter_map(|(word, arg)| Some((*word, (*arg)?)));
            let args = given.map(|(word, arg)| Ok((word.to_owned(), *self.operand(arg, Level::Operator)?)));
            Ok(Expr::Worded { function: Name::bare(function), args: args.collect::<Lowered<_>>()? })
        };
        match ast {
            Ast::Extract { field, expr, .. } => worded("extract", &[(&format!("{field} FROM"), Some(expr))]),
            Ast::Position { expr, r#in } => worded("position", &[("", Some(expr)), ("IN", Some(r#in))]),
            Ast::Ceil { expr, .. } => Ok(Expr::call("ceil", vec![self.expr(expr)?])),
            Ast::Floor { expr, .. } => Ok(Expr::call("floor", vec![self.expr(expr)?])),
            Ast::Substring { expr, substring_from: from, substring_for: length, special, shorthand } => {
                if *special {
                    let args = [Some(expr), from.as_ref(), length.as_ref()];
                    let args = each(args.into_iter().flatten(), |arg| self.expr(arg))?;
                    return Ok(Expr::call(if *shorthand { "substr" } else { "substring" }, args));
                }
                worded(
                    "substring",
                    &[("", Some(expr)), ("FROM", from.as_deref()), ("FOR", length.as_deref())],
                )
            }
            Ast::Trim { trim_where, trim_what, expr, .. } => {
                let side = trim_where.map(|side| side.to_string()).unwrap_or_default();
                match trim_what {
                    Some(what) => worded("trim", &[(&side, Some(what)), ("FROM", Some(expr))]),
                    None => worded("trim", &[(&side, Some(expr))]),
                }
            }
            _ => Err(ParseError::Unknown),
        }
    }
}

fn word(name: Name) -> Lowered<Expr> {
    if !name.is_quoted() && KEYWORDS.contains(&name.as_str()) {
        return Ok(Expr::Keyword(name));
    }
    Ok(Expr::Column(Column { schema: None, qualifier: None, name, source: SourceId::UNBOUND, index: 0 }))
}

fn column(parts: &[ast::Ident]) -> Lowered<Expr> {
    let mut parts = each(parts, name)?;
    match (parts.pop(), parts.pop(), parts.pop(), parts.pop()) {
        (Some(name), qualifier, schema, None) => {
            Ok(Expr::Column(Column { schema, qualifier, name, source: SourceId::UNBOUND, index: 0 }))
        }
        _ => Err(ParseError::Unknown),
    }
}

fn value_of(value: &ast::Value) -> Lowered<Expr> {
    let expr = match value {
        ast::Value::Placeholder(text) => text
            .strip_prefix('$')
            .and_then(|number| number.parse().ok())
            .map(|number| Expr::Slot(SlotId(number))),
        ast::Value::Number(digits, _) => digits.parse().ok().map(Expr::integer),
        ast::Value::Boolean(value) => Some(Expr::Constant(Constant::Bool(*value))),
        ast::Value::Null => Some(Expr::Constant(Constant::Null)),
        _ => None,
    };
    expr.ok_or(ParseError::Unknown)
}

fn typed_literal(value: &ast::Value, to: TypeName) -> Lowered<Expr> {
    Ok(Expr::Cast { operand: Box::new(value_of(value)?), to, style: CastStyle::Prefix })
}

fn operator(symbol: String) -> Lowered<Op> {
    let is_symbol = symbol.chars().all(|c| "+-*/<>=~!@#%^&|`?".contains(c));
    if is_symbol { Ok(Op(symbol.into())) } else { Err(ParseError::Unknown) }
}
