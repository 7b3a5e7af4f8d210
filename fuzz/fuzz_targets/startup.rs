//! The packets with which a client opens: as the input stands, and with the input as a startup packet's body.

#![no_main]

use bytes::BytesMut;
use libfuzzer_sys::fuzz_target;
use pghoist::internals::session::login::{Packet, Startup, take_packet};
use pghoist::internals::wire::{Fault, Frame};

const LARGEST: usize = 1000;
const PROTOCOL_3_0: u32 = 3 << 16;

fuzz_target!(|input: &[u8]| {
    check(input);
    check(&[&(input.len() as u32 + 8).to_be_bytes(), &PROTOCOL_3_0.to_be_bytes(), input].concat());
});

fn check(stream: &[u8]) {
    let mut buffer = BytesMut::from(stream);
    match take_packet(&mut buffer, LARGEST) {
        Ok(None) => assert!(buffer == stream && stream.len() < LARGEST),
        Ok(Some(packet)) => {
            let len = stream.len() - buffer.len();
            assert!(len <= LARGEST && stream[..4] == (len as u32).to_be_bytes());
            assert_eq!(take_packet(&mut stream[..len - 1].into(), LARGEST), Ok(None));
            if let Packet::Startup(startup) = &packet {
                can_be_passed_on(startup);
            }
            assert_eq!(take_packet(&mut stream[..len].into(), LARGEST), Ok(Some(packet)));
        }
        Err(fault) => is_one_fatal_frame(&fault),
    }
}

/// A zero byte would end a field early when the proxy writes it to Postgres.
fn can_be_passed_on(startup: &Startup) {
    for name in [&startup.user, &startup.database] {
        assert!((1..=63).contains(&name.len()) && !name.contains('\0'));
    }
    assert!(startup.settings.iter().all(|(name, value)| !name.contains(&0) && !value.contains(&0)));
}

fn is_one_fatal_frame(fault: &Fault) {
    let mut written = BytesMut::new();
    fault.put(&mut written);
    let frame = Frame::take(&mut written, usize::MAX).expect("a valid length").expect("a whole frame");
    assert!(written.is_empty() && fault.is_fatal());
    assert_eq!(&Fault::parse(&frame.body), fault);
}
