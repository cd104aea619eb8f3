//! A file that may be gzipped and in any usual encoding, and that can be read more than once.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use tempfile::NamedTempFile;

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
/// The longest row of a CSV file, and the longest file that is read whole, once decompressed.
pub const LONGEST_BYTES: u64 = 3 << 20;

pub type Reader = Box<dyn Read + Send>;

/// A file's contents, unpacked if it is gzipped.
pub fn decompressed(file: File) -> io::Result<Reader> {
    let mut file = BufReader::with_capacity(1 << 16, file);
    Ok(match file.fill_buf()?.starts_with(GZIP_MAGIC) {
        true => Box::new(MultiGzDecoder::new(file)),
        false => Box::new(file),
    })
}

/// Text that is not UTF-8 is taken to be Windows-1252, in which any bytes are valid.
pub fn leniently(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

#[derive(Debug, Clone)]
pub struct Source {
    path: PathBuf,
    /// What a pipe held, since it can be read only once.
    spool: Option<Arc<NamedTempFile>>,
}

impl Source {
    /// `-` is standard input.
    pub fn new(path: &Path) -> Result<Self> {
        let spool = |pipe: &mut dyn Read| {
            let mut file = NamedTempFile::new()?;
            io::copy(pipe, &mut file).map(|_| Some(Arc::new(file)))
        };
        let spool = match path.to_str() {
            Some("-") => spool(&mut io::stdin()),
            _ if path.is_file() => Ok(None),
            _ => File::open(path).and_then(|mut pipe| spool(&mut pipe)),
        };
        let spool = spool.with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path: path.to_owned(), spool })
    }

    pub fn open(&self) -> Result<Reader> {
        let path = self.spool.as_ref().map_or(self.path.as_path(), |spool| spool.path());
        File::open(path).and_then(decompressed).with_context(|| format!("cannot read {self}"))
    }

    /// Without any byte-order mark, and in UTF-8 if it has one or its encoding is known.
    pub fn decoded(&self, encoding: Option<&'static Encoding>) -> Result<Reader> {
        let mut start = Vec::new();
        self.open()?
            .take(4)
            .read_to_end(&mut start)
            .with_context(|| format!("cannot read {self}"))?;
        let unmarked = match start[..] {
            [0xff, 0xfe, 0, 0] | [0, 0, ..] | [_, 0, 0, 0] => {
                anyhow::bail!("{self} is UTF-32 or is not text; save it as UTF-8")
            }
            [b'P', b'K', 3, 4] => {
                anyhow::bail!("{self} is a zip file or a workbook; save it as CSV")
            }
            [_, 0, _, 0] => Some(UTF_16LE),
            [0, _, 0, _] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(encoding.or(unmarked))
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true);
        Ok(Box::new(decoder.build(self.open()?)))
    }

    pub fn text(&self) -> Result<String> {
        let mut bytes = Vec::new();
        let read = self.decoded(None)?.take(LONGEST_BYTES + 1).read_to_end(&mut bytes);
        ensure!(
            read.with_context(|| format!("cannot read {self}"))? as u64 <= LONGEST_BYTES,
            "{self} is past the limit of {LONGEST_BYTES} bytes"
        );
        // A line may end in a carriage return alone.
        Ok(leniently(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
    }
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.path.to_str() {
            Some("-") => f.write_str("standard input"),
            _ => self.path.display().fmt(f),
        }
    }
}
