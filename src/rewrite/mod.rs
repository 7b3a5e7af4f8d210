//! Pure: a statement and facts in, equivalent forms out.
