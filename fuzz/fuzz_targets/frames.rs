//! The frame reader, and the readers of the bodies that the proxy looks into. The first byte picks how the
//! stream is cut up on its way.

#![no_main]

use bytes::BytesMut;
use libfuzzer_sys::fuzz_target;
use pghoist::internals::wire::frontend::{self, Arguments};
use pghoist::internals::wire::{Fault, Frame, HEADER_LEN, Reader, backend};

const LARGEST: usize = 512;

fuzz_target!(|input: &[u8]| {
    let Some((&piece, stream)) = input.split_first() else { return };
    let (frames, refused) = read(stream, usize::MAX);
    assert_eq!(read(stream, usize::from(piece) + 1), (frames.clone(), refused));

    let mut written = BytesMut::new();
    for frame in &frames {
        assert!(HEADER_LEN + frame.body.len() <= LARGEST);
        frame.put(&mut written);
        read_body(frame);
    }
    assert!(stream.starts_with(&written));
    assert!(refused || stream.len() - written.len() < LARGEST);
});

/// The frames, and whether one was refused after them.
fn read(stream: &[u8], piece: usize) -> (Vec<Frame>, bool) {
    let (mut buffer, mut frames) = (BytesMut::new(), Vec::new());
    for piece in stream.chunks(piece) {
        buffer.extend_from_slice(piece);
        loop {
            match Frame::take(&mut buffer, LARGEST) {
                Ok(Some(frame)) => frames.push(frame),
                Ok(None) => break,
                Err(_) => return (frames, true),
            }
        }
    }
    (frames, false)
}

/// Every reader gets every body, whatever its tag.
fn read_body(Frame { body, .. }: &Frame) {
    if let Some(arguments) = Arguments::parse(body) {
        let mut bind = BytesMut::new();
        frontend::bind(&mut bind, b"", b"", &arguments.params, &arguments.result_formats);
        assert_eq!(Arguments::parse(&bind.freeze().slice(HEADER_LEN + 2..)), Some(arguments));
    }
    if let Some(columns) = backend::parse_columns(body) {
        let mut relabelled = body.to_vec();
        assert_eq!(backend::set_column_sources(&mut relabelled, &columns), Some(()));
        assert_eq!(relabelled, *body);
    }
    if let Some((name, value)) = backend::parse_parameter_status(body) {
        let mut status = BytesMut::new();
        backend::parameter_status(&mut status, name, value);
        assert!(body.starts_with(&status[HEADER_LEN..]));
    }
    assert!(backend::parse_row(body).is_none_or(|row| 4 * row.len() <= body.len()));
    assert!(Reader(body).oids().is_none_or(|oids| 4 * oids.len() <= body.len()));
    backend::rows_in_tag(body);

    let (fault, mut error) = (Fault::parse(body), BytesMut::new());
    fault.put(&mut error);
    let reread = Fault::parse(&error[HEADER_LEN..]);
    assert_eq!((reread.code(), reread.message()), (fault.code(), fault.message()));
}
