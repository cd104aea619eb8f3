//! Sees what the CSV reader passes over in silence: blank lines, and a quote that was left open,
//! which makes one value of the rows after it.

use std::io::{self, Read};

/// Passes a file's bytes on to the reader.
pub struct Lookout<R> {
    inner: R,
    delimiter: u8,
    state: State,
    /// The bytes that have been passed on, and the last of them.
    offset: u64,
    last: u8,
    /// Where the latest quoted value began, and whether it has a line's end in it.
    opened: (u64, bool),
    /// Where the first value began that runs over a line's end and is not properly closed.
    pub stray: Option<u64>,
    /// Where the first value began that goes on after its closing quote, on one line.
    pub loose: Option<u64>,
    /// The latest bytes that were passed on.
    chunk: Vec<u8>,
    pub gap: Gap,
}

/// The line ends that lie before a row.
#[derive(Default)]
pub struct Gap {
    pub line_feeds: u64,
    pub blank_lines: u64,
    after_return: bool,
    is_over: bool,
}

impl Gap {
    fn see(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.is_over |= byte != b'\r' && byte != b'\n';
            if self.is_over {
                return;
            }
            self.line_feeds += u64::from(byte == b'\n');
            self.blank_lines += u64::from(!(self.after_return && byte == b'\n'));
            self.after_return = byte == b'\r';
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Outside,
    Inside,
    /// After a quote that closes the value, unless another follows.
    Closing,
    /// In the spaces after that.
    Closed,
}

impl<R> Lookout<R> {
    pub fn new(inner: R, delimiter: u8) -> Self {
        Self {
            inner,
            delimiter,
            state: State::Outside,
            offset: 0,
            last: b'\n',
            opened: (0, false),
            stray: None,
            loose: None,
            chunk: Vec::new(),
            gap: Gap::default(),
        }
    }

    /// Starts on the gap before the next row, when the reader has used `used` bytes.
    pub fn begin_row(&mut self, used: u64) {
        let (before, after) =
            self.chunk.split_at(self.chunk.len().saturating_sub((self.offset - used) as usize));
        self.gap = Gap { after_return: before.ends_with(b"\r"), ..Gap::default() };
        self.gap.see(after);
    }

    fn parts_fields(&self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\r' || byte == b'\n'
    }

    fn step(&mut self, byte: u8) {
        match (self.state, byte) {
            (State::Outside, b'"') if self.parts_fields(self.last) => {
                (self.state, self.opened) = (State::Inside, (self.offset, false));
            }
            (State::Inside, b'"') => self.state = State::Closing,
            (State::Inside, b'\r' | b'\n') => self.opened.1 = true,
            (State::Closing, b'"') => self.state = State::Inside,
            (State::Closing | State::Closed, _) if self.parts_fields(byte) => {
                self.state = State::Outside
            }
            (State::Closing | State::Closed, b' ' | b'\t' | 0x1a) => self.state = State::Closed,
            (State::Closing | State::Closed, _) => {
                let fault = if self.opened.1 { &mut self.stray } else { &mut self.loose };
                fault.get_or_insert(self.opened.0);
                self.state = State::Outside;
            }
            _ => {}
        }
        (self.offset, self.last) = (self.offset + 1, byte);
    }
}

impl<R: Read> Read for Lookout<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        buffer[..length].clone_into(&mut self.chunk);
        self.gap.see(&self.chunk);
        match &buffer[..length] {
            [] if self.state == State::Inside => self.stray = self.stray.or(Some(self.opened.0)),
            bytes @ [.., last] if self.state == State::Outside && !bytes.contains(&b'"') => {
                (self.offset, self.last) = (self.offset + length as u64, *last);
            }
            bytes => bytes.iter().for_each(|&byte| self.step(byte)),
        }
        Ok(length)
    }
}
