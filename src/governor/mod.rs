//! Per statement shape: which form to send.
