//! Settles encryption and the protocol version, up to the client's startup packet.

use bytes::{BufMut, Bytes};

use super::packet::{NEWEST_MINOR_VERSION, Packet, Startup, take_packet};
use super::policy::Policy;
use super::refusal::{NOT_AUTHORIZED, Reason, Refusal};
use crate::tls::Acceptor;
use crate::wire::frontend::put_cstr;
use crate::wire::{Fault, Link, Stream, put_frame};

/// The first byte of a TLS ClientHello. No startup packet is long enough to begin with it.
const TLS_HANDSHAKE: u8 = 0x16;
const NEGOTIATE_PROTOCOL_VERSION: u8 = b'v';

pub enum Opening {
    Cancel { pid: i32, secret: Bytes },
    Startup(Startup),
}

/// Leaves in `slot` the link to go on with, which may now be encrypted.
pub async fn opening(slot: &mut Option<Link>, policy: &Policy) -> Result<Opening, Refusal> {
    let (mut ssl_settled, mut gss_settled) = (false, false);
    if let (Some(Link { stream: Stream::Tcp(socket), .. }), Some(acceptor)) = (&slot, &policy.acceptor) {
        let mut first = [0];
        socket.peek(&mut first).await?;
        if first == [TLS_HANDSHAKE] {
            encrypt(slot, acceptor, true).await?;
        }
    }
    loop {
        let link = slot.as_mut().ok_or_else(Refusal::left)?;
        let plain_tcp = matches!(link.stream, Stream::Tcp(_));
        match next_packet(link, policy.config.limits.max_startup_packet).await? {
            // Older drivers send these in clear whatever the session used, and they hold no password.
            Packet::Cancel { pid, secret } => return Ok(Opening::Cancel { pid, secret }),
            Packet::Startup(_) if plain_tcp && policy.config.tls.require => {
                let fault = Fault::fatal(NOT_AUTHORIZED, "pghoist accepts only encrypted connections");
                return Err(Refusal::new(
                    Reason::Tls,
                    fault.with_hint("Connect with sslmode=require or stronger."),
                ));
            }
            Packet::Startup(startup) => {
                settle_version(link, &startup);
                return Ok(Opening::Startup(startup));
            }
            Packet::SslRequest if !ssl_settled => {
                ssl_settled = true;
                let acceptor = policy.acceptor.as_ref().filter(|_| plain_tcp);
                answer(link, if acceptor.is_some() { b'S' } else { b'N' }).await?;
                if let Some(acceptor) = acceptor {
                    encrypt(slot, acceptor, false).await?;
                    gss_settled = true;
                }
            }
            Packet::GssRequest if !gss_settled => {
                gss_settled = true;
                answer(link, b'N').await?;
            }
            Packet::SslRequest | Packet::GssRequest => {
                return Err(Refusal::protocol("encryption was requested twice"));
            }
        }
    }
}

async fn next_packet(link: &mut Link, max: usize) -> Result<Packet, Refusal> {
    loop {
        match take_packet(&mut link.inbound, max) {
            Ok(Some(packet)) => return Ok(packet),
            Ok(None) => link.fill().await?,
            Err(fault) => return Err(Refusal::new(Reason::Protocol, fault)),
        }
    }
}

async fn answer(link: &mut Link, verdict: u8) -> Result<(), Refusal> {
    // Anyone on the path could have put these bytes there, to have them taken for the client's.
    if !link.inbound.is_empty() {
        return Err(Refusal::protocol("received unencrypted data after a request for encryption"));
    }
    link.outbound.put_u8(verdict);
    Ok(link.flush().await?)
}

/// The new link starts with empty buffers, so nothing read in clear survives.
async fn encrypt(slot: &mut Option<Link>, acceptor: &Acceptor, direct: bool) -> Result<(), Refusal> {
    let Some(Link { stream: Stream::Tcp(socket), .. }) = slot.take() else { return Err(Refusal::left()) };
    let secured = if direct { acceptor.accept_direct(socket).await } else { acceptor.accept(socket).await };
    *slot = Some(Link::new(Stream::Tls(Box::new(secured.map_err(Refusal::handshake)?.into()))));
    Ok(())
}

/// Tells a client that asked for more than the proxy has what it gets instead.
fn settle_version(link: &mut Link, startup: &Startup) {
    if startup.minor_version > NEWEST_MINOR_VERSION || !startup.extensions.is_empty() {
        put_frame(&mut link.outbound, NEGOTIATE_PROTOCOL_VERSION, |out| {
            out.put_u16(3);
            out.put_u16(startup.minor_version.min(NEWEST_MINOR_VERSION));
            out.put_u32(startup.extensions.len() as u32);
            startup.extensions.iter().for_each(|name| put_cstr(out, name));
        });
    }
}
