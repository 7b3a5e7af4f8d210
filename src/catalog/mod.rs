//! Loads facts from Postgres and checks that they still hold.
