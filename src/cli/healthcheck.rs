//! A probe for images that have no curl.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use super::output::say;
use crate::config::Sources;

const PATIENCE: Duration = Duration::from_secs(5);

pub fn run(sources: &Sources, live: bool) -> Result<(), String> {
    let mut address = sources.load_admin_listen()?;
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    let response = get(address, if live { "/healthz" } else { "/readyz" })
        .map_err(|error| format!("no answer from the admin port at {address}: {error}"))?;
    let (head, body) =
        response.split_once("\r\n\r\n").ok_or_else(|| format!("{address} is not pghoist's admin port"))?;
    if head.split(' ').nth(1) != Some("200") {
        return Err(body.trim().into());
    }
    say!("{}", body.trim());
    Ok(())
}

fn get(address: SocketAddr, path: &str) -> io::Result<String> {
    let mut socket = TcpStream::connect_timeout(&address, PATIENCE)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    let mut response = String::new();
    socket.take(4096).read_to_string(&mut response)?;
    Ok(response)
}
