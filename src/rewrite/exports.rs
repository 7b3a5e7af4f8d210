//! The select list of a derived table that a rule is building.

use super::Context;
use crate::sql::tree::{Expr, Item, Name};

pub struct Exports {
    pub alias: Name,
    pub items: Vec<Item>,
}

impl Exports {
    pub fn new(stem: &str, cx: &Context) -> Self {
        Self { alias: cx.fresh_name(stem), items: Vec::new() }
    }

    pub fn position(&self, expr: &Expr, cx: &Context) -> Option<usize> {
        self.items.iter().position(|item| cx.same(&item.expr, expr))
    }

    /// Adds the expression unless it is there, under the wished name if that is free, and gives its position.
    pub fn add(&mut self, expr: &Expr, wish: &Name, cx: &Context) -> usize {
        self.position(expr, cx).unwrap_or_else(|| {
            let numbered = (self.items.len() + 1..).map(|number| Name::bare(&format!("value_{number}")));
            let mut names =
                [wish.clone()].into_iter().filter(|wish| wish.as_str() != "?column?").chain(numbered);
            let name = names.find(|name| self.items.iter().all(|item| item.name != *name));
            self.items.push(Item::named(expr.clone(), name.unwrap_or_else(|| wish.clone())));
            self.items.len() - 1
        })
    }

    /// As [`Self::add`], but gives the column by which the outside reads it.
    pub fn export(&mut self, expr: &Expr, wish: &Name, cx: &Context) -> Expr {
        let position = self.add(expr, wish, cx);
        Expr::column(&self.alias, &self.items[position].name)
    }
}
