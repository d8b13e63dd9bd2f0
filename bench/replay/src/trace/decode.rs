//! Undoes a file's compression and its text encoding. Both are told by the first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::TraceError;

const MAGIC_BYTES: u64 = 6;
/// The most memory that a decompressor may ask for. `zstd --long=31` needs this much.
const MAX_WINDOW: u32 = 2 << 30;

type Source<'a> = Box<dyn Read + 'a>;

/// Gives UTF-16 as UTF-8, and any other bytes as they are, without a byte-order mark.
pub(super) fn text<'a>(file: impl Read + 'a) -> Result<impl BufRead + 'a, TraceError> {
    let (start, plain) = peek(decompress(Box::new(file))?)?;
    let unmarked = match start[..] {
        [1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(unmarked).utf8_passthru(true).strip_bom(true);
    Ok(BufReader::new(decoder.build(plain)))
}

fn decompress(file: Source<'_>) -> Result<Source<'_>, TraceError> {
    let (start, file) = peek(Box::new(BufReader::new(file)))?;
    let (format, decoder): (_, Source<'_>) = match start[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(MultiGzDecoder::new(file))),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            ("xz", Box::new(XzReader::new_mem_limit(file, true, MAX_WINDOW >> 10)))
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            ("zstd", Box::new(Zstd::new(BufReader::new(file))))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A'] => return Err(TraceError::Packed("bzip2")),
        [b'P', b'K', 3, 4, ..] => return Err(TraceError::Packed("zip")),
        [0x04, 0x22, 0x4d, 0x18, ..] => return Err(TraceError::Packed("lz4")),
        _ => return Ok(file),
    };
    Ok(Box::new(Compressed { format, decoder }))
}

/// The first bytes, and a reader that still gives them.
fn peek(mut source: Source<'_>) -> io::Result<(Vec<u8>, Source<'_>)> {
    let mut start = Vec::new();
    source.by_ref().take(MAGIC_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// Names the format in a decoder's errors.
struct Compressed<'a> {
    format: &'static str,
    decoder: Source<'a>,
}

impl Read for Compressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::other(format!(
                "the {} data is damaged or cut short ({error})",
                self.format
            )),
        })
    }
}

/// Reads all the frames of a file and checks their sums; the crate's own reader does neither.
struct Zstd<R> {
    source: R,
    frame: FrameDecoder,
}

impl<R: BufRead> Zstd<R> {
    fn new(source: R) -> Self {
        let mut frame = FrameDecoder::new();
        frame.set_max_window_size(MAX_WINDOW.into());
        Self { source, frame }
    }

    /// False at the end of the file.
    fn next_frame(&mut self) -> io::Result<bool> {
        let stated = self.frame.get_checksum_from_data();
        if stated.is_some() && stated != self.frame.get_calculated_checksum() {
            return Err(io::Error::other("wrong checksum"));
        }
        while !self.source.fill_buf()?.is_empty() {
            match self.frame.reset(&mut self.source) {
                Ok(()) => return Ok(true),
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => io::copy(&mut self.source.by_ref().take(length.into()), &mut io::sink())?,
                Err(error) => return Err(io::Error::other(error)),
            };
        }
        Ok(false)
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                let one = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.source, one).map_err(io::Error::other)?;
            } else if !self.next_frame()? {
                return Ok(0);
            }
        }
        self.frame.read(buffer)
    }
}
