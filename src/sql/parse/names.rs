//! Lowering of identifiers and type names.

use sqlparser::ast;

use super::{Lowered, ParseError, each};
use crate::sql::tree::{Name, Path, TypeName};

/// Postgres cuts longer names short, which could make two of them one.
const MAX_NAME_BYTES: usize = 63;

pub(super) fn name(ident: &ast::Ident) -> Lowered<Name> {
    match ident.quote_style {
        _ if ident.value.len() > MAX_NAME_BYTES => Err(ParseError::Unknown),
        None if !ident.value.starts_with('$') => Ok(Name::bare(&ident.value)),
        Some('"') => Ok(Name::quoted(&ident.value)),
        _ => Err(ParseError::Unknown),
    }
}

pub(super) fn parts(object: &ast::ObjectName) -> Lowered<Vec<Name>> {
    each(&object.0, |part| name(part.as_ident().ok_or(ParseError::Unknown)?))
}

pub(super) fn path(object: &ast::ObjectName) -> Lowered<Path> {
    let mut parts = parts(object)?;
    match (parts.pop(), parts.pop(), parts.pop()) {
        (Some(name), schema, None) => Ok(Path { schema, name }),
        _ => Err(ParseError::Unknown),
    }
}

pub(super) fn single_name(object: &ast::ObjectName) -> Lowered<Name> {
    match path(object)? {
        Path { schema: None, name } => Ok(name),
        _ => Err(ParseError::Unknown),
    }
}

pub(super) fn type_name(data_type: &ast::DataType) -> Lowered<TypeName> {
    let mut parts = [String::new(), String::new(), String::new()];
    let (mut part, mut quoted) = (0, false);
    for c in data_type.to_string().chars() {
        quoted ^= c == '"';
        if !quoted && c == '(' && part == 0 {
            part = 1;
        }
        parts[part].push(if quoted { c } else { c.to_ascii_lowercase() });
        if !quoted && c == ')' && part == 1 {
            part = 2;
        }
    }
    let [head, modifiers, tail] = parts;
    // The name is later handed to `to_regtype`, and must mean the same in every execution.
    if modifiers.contains(['$', '\'']) || head.contains(['$', '\'']) {
        return Err(ParseError::Unknown);
    }
    Ok(TypeName { head, modifiers, tail })
}
