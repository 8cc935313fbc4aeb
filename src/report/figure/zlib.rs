//! The compression that PDF and PNG share.

use std::io::{self, Write};

use flate2::Compression;
use flate2::write::ZlibEncoder;

pub fn compress(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(3));
    encoder.write_all(bytes)?;
    encoder.finish()
}
