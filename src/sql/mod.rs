//! Pure: scan, shape, parse, print.
