//! One client's conversation.

pub mod login;
