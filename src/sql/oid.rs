//! The OIDs of built-in types, which are the same in every database.

/// What a client declares to leave a parameter's type to Postgres.
pub const UNDECLARED: u32 = 0;
pub const BOOL: u32 = 16;
pub const INT8: u32 = 20;
pub const INT2: u32 = 21;
pub const INT4: u32 = 23;
pub const TEXT: u32 = 25;
pub const FLOAT4: u32 = 700;
pub const FLOAT8: u32 = 701;
pub const UNKNOWN: u32 = 705;
pub const BPCHAR: u32 = 1042;
pub const VARCHAR: u32 = 1043;
pub const NUMERIC: u32 = 1700;
pub const UUID: u32 = 2950;
pub const BYTEA: u32 = 17;
pub const JSON: u32 = 114;
pub const INET: u32 = 869;
pub const DATE: u32 = 1082;
pub const TIME: u32 = 1083;
pub const TIMESTAMP: u32 = 1114;
pub const TIMESTAMPTZ: u32 = 1184;
pub const INTERVAL: u32 = 1186;
pub const JSONB: u32 = 3802;
pub const TEXT_ARRAY: u32 = 1009;
