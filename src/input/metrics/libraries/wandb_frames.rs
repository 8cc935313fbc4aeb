//! Splits a `.wandb` file into its records.
//!
//! After a header of 7 bytes, it is a log in LevelDB's format: blocks of 32 KiB, filled with chunks. A chunk has a CRC-32, a
//! length, a kind and its data. A record that does not fit in its block is spread over several chunks.

const MAGIC: &[u8] = b":W&B\xe1\xbe";
/// Version 1 has typed values in its history, in place of JSON.
const LATEST_VERSION: u8 = 1;
const BLOCK_BYTES: usize = 32 << 10;
const HEADER_BYTES: usize = 7;
const LARGEST_RECORD: usize = 64 << 20;

/// The kinds of chunk. Kind 3 is the middle of a record.
const WHOLE: u8 = 1;
const FIRST: u8 = 2;
const LAST: u8 = 4;

/// How far a file has been split.
#[derive(Default)]
pub struct Frames {
    /// The bytes of a chunk that has not ended yet, and where in the file they begin.
    open: Vec<u8>,
    offset: usize,
    /// The data of the record's chunks so far.
    record: Vec<u8>,
}

impl Frames {
    /// Takes the next bytes, and gives each record that they complete. An error says what is wrong with the file.
    pub fn feed(
        &mut self,
        bytes: &[u8],
        on_record: &mut dyn FnMut(&[u8]) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut open = std::mem::take(&mut self.open);
        open.extend(bytes);
        let mut at = 0;
        while let Some(length) = self.chunk(&open[at..], on_record)? {
            at += length;
            self.offset += length;
        }
        self.open = open.split_off(at);
        Ok(())
    }

    /// Reads what `bytes` begins with, and returns its length once it is whole.
    fn chunk(
        &mut self,
        bytes: &[u8],
        on_record: &mut dyn FnMut(&[u8]) -> Result<(), String>,
    ) -> Result<Option<usize>, String> {
        let Some((header, rest)) = bytes.split_first_chunk::<HEADER_BYTES>() else {
            return Ok(None);
        };
        let [checksum @ .., low, high, kind] = *header;
        if self.offset == 0 {
            return match kind {
                _ if !header.starts_with(MAGIC) => {
                    Err("it does not begin as a .wandb file does".into())
                }
                ..=LATEST_VERSION => Ok(Some(HEADER_BYTES)),
                version => Err(format!(
                    "it has version {version} of the format, and exp knows those up to {LATEST_VERSION}"
                )),
            };
        }
        let room = BLOCK_BYTES - self.offset % BLOCK_BYTES;
        if room < HEADER_BYTES {
            return Ok(Some(room));
        }
        let length = usize::from(u16::from_le_bytes([low, high]));
        let damaged = || format!("it is damaged at byte {}", self.offset);
        if !(WHOLE..=LAST).contains(&kind) || HEADER_BYTES + length > room {
            return Err(damaged());
        }
        let Some(data) = rest.get(..length) else {
            return Ok(None);
        };
        let mut crc = flate2::Crc::new();
        crc.update(&[kind]);
        crc.update(data);
        if crc.sum().to_le_bytes() != checksum {
            return Err(damaged());
        }
        if matches!(kind, WHOLE | FIRST) {
            self.record.clear();
        }
        self.record.extend(data);
        if self.record.len() > LARGEST_RECORD {
            return Err("one of its records exceeds the limit of 64 MiB".into());
        }
        if matches!(kind, WHOLE | LAST) {
            on_record(&self.record)?;
        }
        Ok(Some(HEADER_BYTES + length))
    }
}
