//! Parse, Bind, Describe, Execute and Close.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use bytes::{Bytes, BytesMut};
use pgwire::messages::extendedquery::{CloseComplete, ParseComplete};

use super::offer::Verdict;
use super::owed::{Owed, Sent, Undo};
use super::requests::{Handled, Request, need_backend};
use super::run::Altered;
use super::{Far, Relay, Side};
use crate::governor::{Bound, Rewritten, Ticket};
use crate::pool::{NAME_PREFIX, Name, Signature};
use crate::session::effects::Study;
use crate::session::pins::Pins;
use crate::session::statements::{Statement, signature_of};
use crate::wire::frontend::{self, Arguments, PORTAL, STATEMENT, SYNC, TEXT_RESULTS};
use crate::wire::{Fault, Reader, SqlState, put_message};

/// The name of a statement or a portal of the proxy's that is closed within its batch.
const TRANSIENT: &[u8] = b"pghoist:transient";

/// Where a client's statement is on the backend.
enum Found {
    /// Under the name that the client uses.
    InPlace,
    Renamed(Name),
    /// An error has been sent in the request's place.
    Refused,
}

impl Relay {
    pub(super) fn parse(
        &mut self,
        request: &mut Request,
        client: &mut Side<'_>,
        far: &mut Option<Far<'_>>,
    ) -> Handled {
        let Some(statement) = self.read_parse(request)? else {
            self.forward(request, need_backend(far)?, Owed::visible(Sent::Parse));
            return Ok(());
        };
        if statement.name.is_empty() {
            if statement.sql.is_none() {
                let owed = Owed { unnamed: Some(Some(statement.clone())), ..Owed::visible(Sent::Parse) };
                self.forward(request, need_backend(far)?, owed);
            }
            self.unnamed.deferred = statement.sql.is_some();
            (self.unnamed.latest, self.unnamed.on_backend) = (Some(statement), None);
            return Ok(());
        }
        let room = self.statements.check_room(&statement, &self.service.config.load().limits);
        let taken = self.statements.get(&statement.name).map(|existing| existing.sql.is_some());
        if far.is_none()
            && room.is_ok()
            && taken.is_none()
            && self.can_prepare_alone(&statement, client.inbound)
        {
            self.statements.insert(statement);
            put_message(client.outbound, &ParseComplete::new());
            return Ok(());
        }
        let far = need_backend(far)?;
        let in_place = taken.is_some() || statement.sql.is_none();
        if in_place && statement.name.starts_with(NAME_PREFIX) {
            far.prepared.distrust();
        }
        self.collect_garbage(far);
        if let Some(needs_stand_in) = taken {
            // Postgres then says that the name is taken, or finds an earlier fault.
            if needs_stand_in {
                self.lend_name(&statement.name, b"", &[], far);
            }
            self.forward(request, far, Owed::visible(Sent::Parse));
        } else if let Err(fault) = room {
            self.refuse(fault, far);
        } else {
            self.statements.insert(statement.clone());
            let owed = Owed { undo: Some(Undo::Forget(statement.clone())), ..Owed::visible(Sent::Parse) };
            if in_place {
                self.forward(request, far, owed);
            } else {
                self.check_name_is_free(&statement.name, far);
                self.prepare(&statement, statement.signature.clone(), owed, far);
            }
        }
        Ok(())
    }

    /// `None` for a malformed Parse, which Postgres is left to refuse.
    fn read_parse(&self, request: &mut Request) -> Handled<Option<Arc<Statement>>> {
        let body = request.body.clone();
        let mut reader = Reader(&body);
        let Some(name) = reader.cstr() else { return Ok(None) };
        let (sql, types) = match (reader.cstr(), reader.oids()) {
            _ if request.rest > 0 => (None, Vec::new()),
            (Some(sql), Some(types)) if reader.0.is_empty() => (Some(sql), types),
            _ => return Ok(None),
        };
        let study = self.study(request, sql)?;
        // A slice would keep the whole read buffer alive, which only a long text fills.
        let keep = |sql: &[u8]| {
            if sql.len() < super::HIGH_WATER { Bytes::copy_from_slice(sql) } else { body.slice_ref(sql) }
        };
        Ok(Some(Arc::new(Statement::new(Bytes::copy_from_slice(name), sql.map(keep), types, study))))
    }

    /// A client that drives many connections from one thread, as pgbench does, blocks on a Parse while
    /// its other connections hold every backend. A statement that is known to be valid need not wait.
    fn can_prepare_alone(&self, statement: &Statement, next: &[u8]) -> bool {
        next.first() == Some(&SYNC)
            && statement.sql.is_some()
            && self.pool.has_parsed(statement.key(self.state.parse_context()))
            && self.pool.is_exhausted()
    }

    /// Fails as Postgres would if SQL's `PREPARE` has taken the name.
    fn check_name_is_free(&mut self, name: &[u8], far: &mut Far<'_>) {
        let pending = self.state.changes.as_ref().map_or(Pins::empty(), |changes| changes.may_pin);
        let may_be_taken = (self.state.pins | pending).intersects(Pins::SQL_PREPARE | Pins::SESSION_MODE);
        if may_be_taken && !name.starts_with(NAME_PREFIX) && !self.lent_names.contains(name) {
            let undo = self.statements.get(name).cloned().map(Undo::Forget);
            frontend::parse(far.outbound, name, b"", &[]);
            self.owe(Owed { undo, ..Owed::hidden(Sent::Parse) });
            frontend::close(far.outbound, STATEMENT, name);
            self.owe(Owed::hidden(Sent::Close));
        }
    }

    /// Sends a Parse under a new name, and a Describe that fills in `signature`.
    fn prepare(
        &mut self,
        statement: &Arc<Statement>,
        signature: Signature,
        owed: Owed,
        far: &mut Far<'_>,
    ) -> Name {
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
        frontend::parse(far.outbound, b"", statement.text(), statement.param_types());
        self.unnamed.on_backend = Some(statement.signature.clone());
        self.owe(Owed { unnamed: Some(Some(statement)), ..Owed::visible(Sent::Parse) });
    }

    fn statement_named(&mut self, name: &[u8]) -> Handled<Option<Arc<Statement>>> {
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
    fn find(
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
        let told = statement.signature.get().is_some();
        let signature = if told { Signature::default() } else { statement.signature.clone() };
        let found = if name.is_empty() {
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

    pub(super) fn bind(&mut self, request: &mut Request, far: &mut Far<'_>) -> Handled {
        let body = request.body.clone();
        let mut reader = Reader(&body);
        let (Some(portal), Some(name)) = (reader.cstr(), reader.cstr()) else {
            self.send_deferred(far);
            match request.rest {
                0 => self.forward(request, far, Owed::visible(Sent::Bind)),
                _ => self.refuse(
                    Fault::error(SqlState::LIMIT_EXCEEDED, "the names in a Bind message are too long"),
                    far,
                ),
            }
            return Ok(());
        };
        if !name.is_empty() {
            self.send_deferred(far);
        }
        let whole = request.rest == 0;
        let arguments = || Arguments::parse(&body.slice_ref(reader.0)).filter(|_| whole);
        let statement = self.statement_named(name)?;
        if let Some(statement) = &statement {
            self.offer(request, &statement.study, statement.sql.as_ref().filter(|_| whole), || {
                Some(Some(Bound {
                    declared_types: statement.param_types().to_vec(),
                    params: arguments()?.params,
                }))
            })?;
        }
        if !portal.is_empty()
            && self.portals.count() >= self.service.config.load().limits.max_statements_per_client
        {
            let message =
                "this transaction has too many open portals (see pghoist's limits.max_statements_per_client)";
            request.verdict = Some(Verdict::Refuse(Fault::error(SqlState::LIMIT_EXCEEDED, message)));
        }
        let ticket = match (request.verdict.take(), &statement) {
            (Some(Verdict::Refuse(fault)), _) => {
                self.refuse(fault, far);
                return Ok(());
            }
            (Some(Verdict::Send { ticket, rewritten: Some(rewritten) }), Some(statement)) => {
                match arguments().filter(|_| is_as_told(statement, &rewritten)) {
                    Some(arguments) => {
                        self.bind_rewritten(portal, statement, *rewritten, arguments, ticket, far);
                        return Ok(());
                    }
                    None => None,
                }
            }
            (Some(Verdict::Send { ticket, .. }), _) => ticket,
            _ => None,
        };
        let found = match self.find(request, name, statement.as_ref(), far) {
            Ok(Found::Refused) => return Ok(()),
            Ok(found) => found,
            Err(need) => {
                request.verdict = Some(Verdict::Send { ticket, rewritten: None });
                return Err(need);
            }
        };
        self.collect_garbage(far);
        // A statement that the client did not parse was made by SQL's PREPARE, and may do anything.
        let study = statement
            .as_ref()
            .map_or_else(|| Cow::Owned(Study::unread(self.dialect)), |it| Cow::Borrowed(&it.study));
        if let Some(effects) = &study.effects {
            let arguments = (!effects.bound_settings.is_empty()).then(arguments).flatten();
            self.expect(effects, arguments.as_ref().map(|it| &it.params[..]));
            if !effects.executes.is_empty() {
                self.lend_names(effects, far);
            }
        }
        let run = self.launch(&study, ticket, None);
        self.portals.set(portal, run.clone());
        let owed = Owed { statement, run, ..Owed::visible(Sent::Bind) };
        match found {
            Found::Renamed(name) => {
                self.forward_parts(request, &[portal, b"\0", name.as_bytes(), b"\0", reader.0], far, owed)
            }
            _ => self.forward(request, far, owed),
        }
        Ok(())
    }

    fn bind_rewritten(
        &mut self,
        portal: &[u8],
        statement: &Arc<Statement>,
        rewritten: Rewritten,
        arguments: Arguments,
        ticket: Option<Ticket>,
        far: &mut Far<'_>,
    ) {
        let params = rewritten.params.unwrap_or(arguments.params);
        let columns = rewritten.description.columns;
        if let Some(effects) = &statement.study.effects {
            self.expect(effects, None);
        }
        let run = self.launch(
            &statement.study,
            ticket,
            Some(Altered::Rewritten { positions: rewritten.positions, columns }),
        );
        self.portals.set(portal, run.clone());
        // The form's Parse answers for one that was held back, and the original is never parsed.
        let parse = match std::mem::take(&mut self.unnamed.deferred) {
            true => Owed { unnamed: Some(Some(statement.clone())), ..Owed::visible(Sent::Parse) },
            false => Owed::hidden(Sent::Parse),
        };
        let parse = Owed { run: run.clone(), ..parse };
        let bind = Owed { run, statement: Some(statement.clone()), ..Owed::visible(Sent::Bind) };
        self.with_transient(&rewritten.sql, &rewritten.param_types, parse, far, |relay, far| {
            frontend::bind(far.outbound, portal, TRANSIENT, &params, &arguments.result_formats);
            relay.owe(bind);
        });
    }

    /// Prepares a statement for `bind` alone. A portal outlives the statement that it was bound to.
    fn with_transient(
        &mut self,
        sql: &[u8],
        types: &[u32],
        parse: Owed,
        far: &mut Far<'_>,
        bind: impl FnOnce(&mut Self, &mut Far<'_>),
    ) {
        self.collect_garbage(far);
        let close = |relay: &mut Self, far: &mut Far<'_>| {
            frontend::close(far.outbound, STATEMENT, TRANSIENT);
            relay.owe(Owed::hidden(Sent::Close));
        };
        // An error may have skipped the last Close.
        close(self, far);
        frontend::parse(far.outbound, TRANSIENT, sql, types);
        self.owe(parse);
        bind(self, far);
        close(self, far);
    }

    pub(super) fn describe(&mut self, request: &mut Request, far: &mut Far<'_>) -> Handled {
        let body = request.body.clone();
        let mut owed = Owed::visible(Sent::Describe);
        match read_target(&body) {
            Some((STATEMENT, name)) => {
                let statement = self.statement_named(name)?;
                let found = self.find(request, name, statement.as_ref(), far)?;
                if let Some(statement) = &statement {
                    owed = Owed { hidden: false, ..description_of(statement, statement.signature.clone()) };
                }
                match found {
                    Found::Renamed(name) => {
                        self.forward_parts(request, &[&[STATEMENT], name.as_bytes(), b"\0"], far, owed)
                    }
                    Found::InPlace => self.forward(request, far, owed),
                    Found::Refused => {}
                }
            }
            target => {
                owed.run = target.and_then(|(_, portal)| self.portals.get(portal));
                self.forward(request, far, owed);
            }
        }
        Ok(())
    }

    pub(super) fn execute(&mut self, request: &Request, far: &mut Far<'_>) -> Handled {
        let run = Reader(&request.body).cstr().and_then(|portal| self.portals.get(portal));
        let effects = run.as_ref().and_then(|run| run.effects.clone());
        if let Some(effects) = &effects {
            self.lend_names(effects, far);
        }
        self.forward(request, far, Owed { run, since: Some(Instant::now()), ..Owed::visible(Sent::Execute) });
        let Some(effects) = effects else { return Ok(()) };
        self.barrier |= effects.blocks;
        let restore = match effects.resets.first() {
            Some(reset) => self.state.restore_after(reset),
            None => self.state.restoring_statement(|_| effects.discards_all, false),
        };
        if let Some(restore) = restore {
            self.with_transient(&restore, &[], Owed::hidden(Sent::Parse), far, |relay, far| {
                frontend::bind(far.outbound, TRANSIENT, TRANSIENT, &[], TEXT_RESULTS);
                frontend::execute(far.outbound, TRANSIENT);
                frontend::close(far.outbound, PORTAL, TRANSIENT);
                [Sent::Bind, Sent::Execute, Sent::Close]
                    .into_iter()
                    .for_each(|sent| relay.owe(Owed::hidden(sent)));
            });
        }
        Ok(())
    }

    /// The backend's copy of a statement stays, for other clients. Postgres takes a Close of any name.
    pub(super) fn close(
        &mut self,
        request: &Request,
        to_client: &mut BytesMut,
        far: &mut Option<Far<'_>>,
    ) -> Handled {
        let mut owed = Owed::visible(Sent::Close);
        let target = read_target(&request.body);
        match target {
            Some((STATEMENT, [])) => {
                (self.unnamed.latest, self.unnamed.on_backend) = (None, None);
                owed.unnamed = Some(None);
            }
            Some((STATEMENT, name)) => {
                owed.undo = self.statements.remove(name).map(Undo::Remember);
                if self.state.pins.contains(Pins::SQL_PREPARE) {
                    self.state.changes().may_unpin |= Pins::SQL_PREPARE;
                }
                if let Some(far) = far.as_mut().filter(|_| name.starts_with(NAME_PREFIX)) {
                    far.prepared.distrust();
                }
            }
            Some((_, portal)) => self.portals.set(portal, None),
            None => {}
        }
        if far.is_none() && target.is_some() {
            self.unnamed.confirmed = self.unnamed.latest.clone();
            put_message(to_client, &CloseComplete::new());
        } else {
            self.forward(request, need_backend(far)?, owed);
        }
        Ok(())
    }
}

fn description_of(statement: &Arc<Statement>, signature: Signature) -> Owed {
    Owed { statement: Some(statement.clone()), signature: Some(signature), ..Owed::hidden(Sent::Describe) }
}

/// The kind and the name in a well-formed Describe or Close.
fn read_target(body: &[u8]) -> Option<(u8, &[u8])> {
    let mut reader = Reader(body);
    Some((reader.u8()?, reader.cstr()?))
        .filter(|(kind, _)| matches!(*kind, STATEMENT | PORTAL) && reader.0.is_empty())
}

/// Whether the statement still has the types that it had when the client prepared it.
fn is_as_told(statement: &Statement, rewritten: &Rewritten) -> bool {
    let now = || signature_of(statement.param_types(), rewritten.description.columns.as_deref());
    statement.signature.get().is_none_or(|told| *told == now())
}

/// Drivers know this error by its code and its routine, and prepare the statement again.
fn changed_result_type() -> Fault {
    Fault::error(SqlState::FEATURE_NOT_SUPPORTED, "cached plan must not change result type")
        .with(b'F', "plancache.c")
        .with(b'R', "RevalidateCachedQuery")
}
