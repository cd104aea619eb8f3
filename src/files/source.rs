//! A file that may be compressed and in any usual encoding, and that can be read more than once.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use tempfile::NamedTempFile;

use super::compression::{Compression, Reader, decompressed};

/// The longest row of text, and the longest file that is read whole, once decompressed.
pub const LONGEST_BYTES: u64 = 3 << 20;
/// The most that is unpacked at once, of a format that is not read row by row.
pub const UNPACKED_BYTES: u64 = 1 << 30;

/// Up to so many of a reader's next bytes.
pub fn first(bytes: u64, reader: impl Read) -> io::Result<Vec<u8>> {
    let mut first = Vec::new();
    reader.take(bytes).read_to_end(&mut first).map(|_| first)
}

/// Text that is not UTF-8 is taken to be Windows-1252, in which any bytes are valid.
pub fn leniently(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// The note on a line that was [so read](leniently).
pub fn not_utf8(line: u64) -> String {
    format!("line {line} is not UTF-8, and was read as Windows-1252; see --encoding")
}

/// A line may end in any of the three ways.
fn skip_lines(bytes: &mut impl BufRead, mut lines: u64) -> io::Result<()> {
    while lines > 0
        && let Some(&byte) = bytes.fill_buf()?.first()
    {
        bytes.consume(1);
        let ends_line = byte == b'\n' || (byte == b'\r' && !bytes.fill_buf()?.starts_with(b"\n"));
        lines -= u64::from(ends_line);
    }
    Ok(())
}

#[derive(Debug, Clone)]
pub struct Source {
    path: PathBuf,
    /// A copy: of a pipe, which can be read only once, or of what was compressed.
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
            _ if path.is_dir() => bail!("{} is a folder; join its files into one", path.display()),
            _ => File::open(path).and_then(|mut pipe| spool(&mut pipe)),
        };
        let spool = spool.with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path: path.to_owned(), spool })
    }

    pub fn unreadable(&self) -> String {
        format!("cannot read {self}")
    }

    /// The file as it is stored.
    pub fn file(&self) -> Result<File> {
        let path = self.spool.as_ref().map_or(self.path.as_path(), |spool| spool.path());
        File::open(path).with_context(|| self.unreadable())
    }

    pub fn open(&self) -> Result<Reader> {
        decompressed(self.file()?).with_context(|| self.unreadable())
    }

    /// The first bytes of its contents, which tell its format.
    pub fn magic(&self) -> Result<Vec<u8>> {
        first(8, self.open()?).with_context(|| self.unreadable())
    }

    /// The same contents in a [file](Self::file) that is not compressed, and so can be read in any order.
    pub fn unpacked(self) -> Result<Self> {
        let start = first(8, self.file()?).with_context(|| self.unreadable())?;
        if Compression::of(&start).is_none() {
            return Ok(self);
        }
        let mut spool = NamedTempFile::new().with_context(|| self.unreadable())?;
        let copied = io::copy(&mut self.open()?.take(UNPACKED_BYTES + 1), &mut spool);
        ensure!(
            copied.with_context(|| self.unreadable())? <= UNPACKED_BYTES,
            "{self} unpacks to more than the limit of {UNPACKED_BYTES} bytes; decompress it first"
        );
        Ok(Self { spool: Some(Arc::new(spool)), ..self })
    }

    /// Without any byte-order mark, and in UTF-8 if it has one or its encoding is known.
    pub fn decoded(&self, encoding: Option<&'static Encoding>) -> Result<Reader> {
        let unmarked = match self.magic()?[..] {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
                bail!("{self} is UTF-32 or is not text; save it as UTF-8")
            }
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                bail!("{self} is a zip file or a workbook; save it as CSV")
            }
            [b'F', b'E', b'A', b'1', ..=8, ..] => {
                bail!("{self} is in version 1 of Feather; write it again in version 2")
            }
            [_, 0, _, 0, ..] => Some(UTF_16LE),
            [0, _, 0, _, ..] => Some(UTF_16BE),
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

    /// The same, without its first lines.
    pub fn below(
        &self,
        lines: u64,
        encoding: Option<&'static Encoding>,
    ) -> Result<BufReader<Reader>> {
        let mut bytes = BufReader::new(self.decoded(encoding)?);
        skip_lines(&mut bytes, lines).with_context(|| self.unreadable()).map(|()| bytes)
    }

    pub fn text(&self) -> Result<String> {
        let bytes =
            first(LONGEST_BYTES + 1, self.decoded(None)?).with_context(|| self.unreadable())?;
        ensure!(
            bytes.len() as u64 <= LONGEST_BYTES,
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
