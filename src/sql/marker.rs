//! The language that skeletons and forms add to SQL.
//!
//! A *slot*, `$k`, stands for one of the client's values. A *run* stands for any number of alike list
//! elements, and is written as a call: `marker(run, variant, …)`. Each *variant* is one spelling of the
//! elements, and a slot inside it holds one value for each element of that spelling.

use std::fmt;

/// The `k` of `$k`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SlotId(pub u32);

impl fmt::Display for SlotId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "${}", self.0)
    }
}

/// A marker's first argument, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RunId(pub u32);

impl fmt::Display for RunId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Marker {
    /// The elements with commas between them, as in `IN (…)` and `ARRAY[…]`.
    List,
    /// The elements with `OR` between them, in parentheses.
    Or,
    /// `WHEN pghoist_when(…) THEN pghoist_then(…)` is repeated for each element.
    When,
    Then,
    /// A `VALUES` row made of cells is repeated for each element. Cells of different runs go in step. A cast
    /// on a cell only takes part in choosing the column's type, as one row's would.
    Cell,
    /// In forms only: one array, a literal or a parameter, yet to be cast. Each variant is a bare slot or
    /// [`Marker::Skip`], and one more argument gives the OID of the element type.
    Array,
    /// In forms only, with no variants: as a variant, it leaves those elements out.
    Skip,
    /// In forms only, with no variants: inside a variant, the element's place in its run.
    Ordinal,
}

impl Marker {
    pub(super) const PREFIX: &str = "pghoist_";

    pub fn name(self) -> &'static str {
        match self {
            Self::List => "pghoist_list",
            Self::Or => "pghoist_or",
            Self::When => "pghoist_when",
            Self::Then => "pghoist_then",
            Self::Cell => "pghoist_cell",
            Self::Array => "pghoist_array",
            Self::Skip => "pghoist_skip",
            Self::Ordinal => "pghoist_ordinal",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        use Marker::*;
        [List, Or, When, Then, Cell, Array, Skip, Ordinal].into_iter().find(|marker| marker.name() == name)
    }
}
