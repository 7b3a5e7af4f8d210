//! Finds a client's statement on the backend that it has now, and prepares it there if need be.

use std::sync::Arc;

use super::owed::{Owed, Sent, Undo};
use super::requests::{Handled, Request};
use super::{Far, Relay};
use crate::pool::{NAME_PREFIX, Name, Signature};
use crate::session::statements::Statement;
use crate::wire::frontend::{self, STATEMENT};
use crate::wire::{Fault, SqlState};

/// Where a client's statement is on the backend.
pub enum Found {
    /// Under the name that the client uses.
    InPlace,
    Renamed(Name),
    /// An error has been sent in the request's place.
    Refused,
}

impl Relay {
    /// Sends a Parse under a new name, and a Describe that fills in `signature`.
    pub(super) fn prepare(
        &mut self,
        statement: &Arc<Statement>,
        signature: Signature,
        owed: Owed,
        far: &mut Far<'_>,
    ) -> Name {
        self.lend_executed(&statement.study, far);
        let key = statement.key(self.state.parse_context());
        let name = far.prepared.insert(key, statement.text().len(), signature.clone());
        frontend::parse(far.outbound, name.as_bytes(), statement.text(), statement.param_types());
        self.owe(owed);
        frontend::describe(far.outbound, STATEMENT, name.as_bytes());
        self.owe(Owed { undo: Some(Undo::Unprepare(key)), ..description_of(statement, signature) });
        name
    }

    pub(super) fn send_deferred(&mut self, far: &mut Far<'_>) {
        let deferred = std::mem::take(&mut self.unnamed.deferred);
        let Some(statement) = self.unnamed.latest.clone().filter(|_| deferred) else { return };
        self.lend_executed(&statement.study, far);
        frontend::parse(far.outbound, b"", statement.text(), statement.param_types());
        self.unnamed.on_backend = Some(statement.signature.clone());
        self.owe(Owed { unnamed: Some(Some(statement)), ..Owed::visible(Sent::Parse) });
    }

    pub(super) fn statement_named(&mut self, name: &[u8]) -> Handled<Option<Arc<Statement>>> {
        if !name.is_empty() {
            return Ok(self.statements.get(name).cloned());
        }
        // An earlier batch may yet fail and leave another unnamed statement.
        let in_doubt = !self.unnamed.deferred && !self.batch.sets_unnamed;
        if in_doubt && self.owed.iter().rev().any(|owed| owed.unnamed.is_some()) {
            return self.wait_for_replies();
        }
        Ok(self.unnamed.latest.clone())
    }

    /// Sees that the backend has the client's statement of this name, or has none if the client has none.
    pub(super) fn find(
        &mut self,
        request: &mut Request,
        name: &[u8],
        statement: Option<&Arc<Statement>>,
        far: &mut Far<'_>,
    ) -> Handled<Found> {
        self.send_deferred(far);
        let statement = match statement {
            Some(statement) if statement.sql.is_some() => statement,
            Some(_) => return Ok(Found::InPlace),
            None => {
                self.hide_others(name, far);
                return Ok(Found::InPlace);
            }
        };
        if name.is_empty() {
            if self.unnamed.on_backend.as_ref().is_some_and(|it| statement.matches(it)) {
                return Ok(Found::InPlace);
            }
        } else if let Some(entry) = far.prepared.get(statement.key(self.state.parse_context()))
            && statement.matches(&entry.signature)
        {
            return Ok(Found::Renamed(entry.name));
        }
        if request.reprepared {
            self.refuse(changed_result_type(), far);
            return Ok(Found::Refused);
        }
        // The client reads rows by the types that it was told, so those must be checked before any come.
        let told = statement.signature.get().is_some() && !statement.has_open_result_type();
        let signature = if told { Signature::default() } else { statement.signature.clone() };
        let found = if name.is_empty() {
            self.lend_executed(&statement.study, far);
            frontend::parse(far.outbound, b"", statement.text(), statement.param_types());
            self.owe(Owed::hidden(Sent::Parse));
            frontend::describe(far.outbound, STATEMENT, b"");
            self.owe(description_of(statement, signature.clone()));
            self.unnamed.on_backend = Some(signature);
            self.batch.changes_state = true;
            Found::InPlace
        } else {
            Found::Renamed(self.prepare(statement, signature, Owed::hidden(Sent::Parse), far))
        };
        request.reprepared = true;
        if told { self.wait_for_replies() } else { Ok(found) }
    }

    /// Keeps a name that the client has not prepared from reaching somebody else's statement.
    fn hide_others(&mut self, name: &[u8], far: &mut Far<'_>) {
        if name.starts_with(NAME_PREFIX) {
            far.prepared.distrust();
        }
        self.collect_garbage(far);
        if name.is_empty() || self.lent_names.contains(name) {
            frontend::close(far.outbound, STATEMENT, name);
            self.owe(Owed::hidden(Sent::Close));
        }
    }
}

pub fn description_of(statement: &Arc<Statement>, signature: Signature) -> Owed {
    Owed { statement: Some(statement.clone()), signature: Some(signature), ..Owed::hidden(Sent::Describe) }
}

/// Drivers know this error by its code and its routine, and prepare the statement again.
fn changed_result_type() -> Fault {
    Fault::error(SqlState::FEATURE_NOT_SUPPORTED, "cached plan must not change result type")
        .with(b'F', "plancache.c")
        .with(b'R', "RevalidateCachedQuery")
}
