//! Pure: scan, shape, parse, print.

mod decode;
mod dialect;
mod keyword;
mod lexer;
mod marker;
mod shape;

pub use decode::{identifier_name, integer_value, parameter_number, string_value};
pub use dialect::{Dialect, Encoding};
pub use lexer::{Lexer, ScanError, Token, TokenKind};
pub use marker::{Marker, RunId, SlotId};
pub use shape::{Fingerprint, ShapeId, ShortShapeId, Verb, fingerprint, fingerprint_watching};
