//! Small schemas and their rows.
//!
//! Every table has an `id` and two links that hold values of the same pool, so any table joins to
//! any other in either direction. What varies is what the catalog promises about them.

use crate::dice::Dice;
use crate::types::{Type, quoted};

pub const NAMESPACE: &str = "made";

const TABLE_NAMES: [&str; 4] = ["item", "shelf", "Note", "tag"];

/// Types and functions that statements use. `###` and `or_zero` turn NULL into a value.
const PRELUDE: &str = "
CREATE TYPE mood AS ENUM ('low', 'fine', 'high');
CREATE DOMAIN score AS integer CHECK (VALUE > -5);
CREATE SEQUENCE ticket;
CREATE TABLE log (pos integer, day date);
CREATE FUNCTION or_zero(bigint) RETURNS bigint IMMUTABLE LANGUAGE sql AS 'SELECT coalesce($1, 0)';
CREATE FUNCTION alike(bigint, bigint) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT coalesce($1 = $2, true)';
CREATE OPERATOR ### (LEFTARG = bigint, RIGHTARG = bigint, FUNCTION = alike);
";

const PLANNER_SWITCHES: [&str; 4] =
    ["enable_hashjoin", "enable_nestloop", "enable_seqscan", "enable_hashagg"];

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub ty: Type,
    not_null: bool,
    /// No other table has a column of this name.
    pub own_name: bool,
}

/// What the catalog says about `id`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Key {
    Primary,
    Absent,
    /// Unique, but any number of rows hold NULL.
    Nullable,
    /// `PRIMARY KEY (id, pos)`.
    Composite,
    /// Unique only among the first rows.
    Partial,
    /// A primary key that an inheriting table does not share.
    Inherited,
    /// A primary key over two partitions.
    Partitioned,
    /// A primary key hidden behind a view.
    View,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub name: &'static str,
    pub columns: Vec<Column>,
    key: Key,
    indexed_link: bool,
    pub rows: Vec<Vec<Option<String>>>,
}

impl Table {
    pub const ID: usize = 0;
    pub const LINKS: [usize; 2] = [1, 2];
    /// An integer that differs between any two rows that are not copies: it breaks ties in an order.
    pub const POS: usize = 3;
    pub const NUMBER: usize = 4;
    pub const LABEL: usize = 5;

    fn generate(dice: &mut Dice, name: &'static str, key_types: &[Type]) -> Self {
        use Key::*;
        let keys = [Primary, Absent, Nullable, Composite, Partial, Inherited, Partitioned, View];
        let key = keys[dice.weighted(&[26, 4, 3, 2, 2, 2, 1, 1])];
        let own = |suffix: &str| format!("{}_{suffix}", name.to_lowercase());
        let id_types: Vec<Type> =
            key_types.iter().copied().filter(|ty| !matches!(ty, Type::Numeric | Type::Char)).collect();
        let plan = [
            ("id".to_owned(), dice.favour(&id_types), !matches!(key, Absent | Nullable)),
            ("a_id".to_owned(), dice.favour(key_types), dice.chance(35)),
            ("b_id".to_owned(), dice.favour(key_types), dice.chance(15)),
            ("pos".to_owned(), Type::Int4, true),
            ("n".to_owned(), dice.favour(&[Type::Int4, Type::Int8, Type::Int2]), dice.chance(30)),
            ("label".to_owned(), dice.pick(&[Type::Text, Type::Varchar]), dice.chance(40)),
            (own("x"), dice.pick(&Type::ALL), dice.chance(30)),
            (own("y"), dice.pick(&Type::ALL), dice.chance(30)),
        ];
        let column =
            |(index, (name, ty, not_null))| Column { name, ty, not_null, own_name: index > Self::LABEL };
        let columns = plan.into_iter().enumerate().map(column).collect();
        let mut table = Table { name, columns, key, indexed_link: dice.chance(50), rows: Vec::new() };
        if !dice.chance(6) {
            for pos in 0..dice.between(3, 8) {
                table.add_row(dice, pos);
            }
        }
        table
    }

    fn add_row(&mut self, dice: &mut Dice, pos: usize) {
        if self.key == Key::Absent && !self.rows.is_empty() && dice.chance(25) {
            return self.rows.push(dice.pick(&self.rows));
        }
        let mut cell = |column: &Column| {
            (column.not_null || !dice.chance(22)).then(|| dice.favour(column.ty.values()).to_owned())
        };
        let mut row: Vec<_> = self.columns.iter().map(&mut cell).collect();
        row[Self::POS] = Some(pos.to_string());
        let distinct_id = Some(self.columns[Self::ID].ty.values()[pos].to_owned());
        match self.key {
            Key::Absent | Key::Composite => {}
            Key::Partial | Key::Inherited if pos >= 3 => {}
            Key::Nullable if pos > 0 && dice.chance(45) => row[Self::ID] = None,
            _ => row[Self::ID] = distinct_id,
        }
        let at = dice.below(self.rows.len() + 1);
        self.rows.insert(at, row);
    }

    /// Whether Postgres lets `GROUP BY id` stand for every column.
    pub fn has_primary_id(&self) -> bool {
        matches!(self.key, Key::Primary | Key::Partitioned)
    }

    fn definition(&self) -> String {
        let name = self.name;
        let column =
            |c: &Column| format!("{} {}{}", c.name, c.ty.sql(), if c.not_null { " NOT NULL" } else { "" });
        let columns = self.columns.iter().map(column).collect::<Vec<_>>().join(", ");
        let stored = if self.key == Key::View { format!("{name}_base") } else { name.to_owned() };
        let create = |constraint: &str| format!("CREATE TABLE \"{stored}\" ({columns}{constraint})");
        let primary = create(", PRIMARY KEY (id)");
        let partition = |k| {
            format!(
                "CREATE TABLE {name}_{k} PARTITION OF \"{name}\" FOR VALUES WITH (MODULUS 2, REMAINDER {k})"
            )
        };
        let mut sql = match self.key {
            Key::Primary => primary,
            Key::Absent => create(""),
            Key::Nullable => create(", UNIQUE (id)"),
            Key::Composite => create(", PRIMARY KEY (id, pos)"),
            Key::Partial => format!("{};\nCREATE UNIQUE INDEX ON \"{name}\" (id) WHERE pos < 3", create("")),
            Key::Inherited => format!("{primary};\nCREATE TABLE {name}_heir () INHERITS (\"{name}\")"),
            Key::Partitioned => {
                format!("{primary} PARTITION BY HASH (id);\n{};\n{}", partition(0), partition(1))
            }
            Key::View => format!("{primary};\nCREATE VIEW \"{name}\" AS SELECT * FROM \"{stored}\""),
        };
        if self.indexed_link {
            sql += &format!(";\nCREATE INDEX ON \"{stored}\" (a_id)");
        }
        sql + ";\n"
    }

    fn inserts(&self) -> String {
        let insert = |row: &Vec<Option<String>>| {
            let in_heir = self.key == Key::Inherited && row[Self::POS].as_deref() >= Some("3");
            let target = if in_heir { format!("{}_heir", self.name) } else { format!("\"{}\"", self.name) };
            let cells: Vec<_> =
                row.iter().map(|cell| cell.as_deref().map_or("NULL".to_owned(), quoted)).collect();
            format!("INSERT INTO {target} VALUES ({});\n", cells.join(", "))
        };
        self.rows.iter().map(insert).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Schema {
    pub tables: Vec<Table>,
    /// Turning a plan type off shows whether a form depends on the order of evaluation.
    switched_off: Option<&'static str>,
}

impl Schema {
    pub fn generate(dice: &mut Dice) -> Self {
        use Type::*;
        let key_types: &[Type] = match dice.weighted(&[5, 5, 2, 2, 1]) {
            0 => &[Int8],
            1 => &[Int4, Int8, Int2],
            2 => &[Int4, Numeric, Score],
            3 => &[Varchar, Char, Text],
            _ => &[Uuid],
        };
        let tables = TABLE_NAMES.iter().map(|name| Table::generate(dice, name, key_types)).collect();
        Schema { tables, switched_off: dice.chance(30).then(|| dice.pick(&PLANNER_SWITCHES)) }
    }

    /// Replaces the previous schema with this one, without rows.
    pub fn definition(&self) -> String {
        let mut sql = format!(
            "DROP SCHEMA IF EXISTS {NAMESPACE} CASCADE; CREATE SCHEMA {NAMESPACE}; SET search_path = {NAMESPACE};"
        );
        for switch in PLANNER_SWITCHES {
            sql += &format!(" SET {switch} = {};", self.switched_off != Some(switch));
        }
        sql += PRELUDE;
        sql.extend(self.tables.iter().map(Table::definition));
        sql
    }

    /// Replaces the rows of every table.
    pub fn contents(&self) -> String {
        self.tables
            .iter()
            .map(|table| format!("DELETE FROM \"{}\";\n{}", table.name, table.inserts()))
            .collect()
    }

    /// A query for everything that a statement could have changed.
    pub fn state_query(&self) -> String {
        let rows = |table: &Table| format!("SELECT '{0}', t::text FROM \"{0}\" t UNION ALL ", table.name);
        self.tables.iter().map(rows).collect::<String>()
            + "SELECT 'log', t::text FROM log t UNION ALL SELECT 'ticket', last_value::text FROM ticket"
    }
}
