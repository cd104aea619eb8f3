//! Sees what the CSV reader passes over in silence: blank lines, which fields were quoted, and a
//! quote that was left open, which makes one value of the rows after it.

use std::io::{self, Read};

/// Passes a file's bytes on to the reader.
pub struct Lookout<R> {
    inner: R,
    delimiter: u8,
    has_quotes: bool,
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
    /// The latest bytes that were passed on, and where in them the current row begins.
    held: Vec<u8>,
    row: usize,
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
    pub fn new(inner: R, delimiter: u8, has_quotes: bool) -> Self {
        Self {
            inner,
            delimiter,
            has_quotes,
            state: State::Outside,
            offset: 0,
            last: b'\n',
            opened: (0, false),
            stray: None,
            loose: None,
            held: Vec::new(),
            row: 0,
            gap: Gap::default(),
        }
    }

    /// Starts on the gap before the next row, when the reader has used `used` bytes.
    pub fn begin_row(&mut self, used: u64) {
        self.row = self.place(used);
        let (before, after) = self.held.split_at(self.row);
        self.gap = Gap { after_return: before.ends_with(b"\r"), ..Gap::default() };
        self.gap.see(after);
    }

    fn place(&self, offset: u64) -> usize {
        self.held.len() - (self.offset - offset) as usize
    }

    /// Whether each field of the row began with a quote, once the reader has used `used` bytes.
    pub fn quoted_fields(&self, used: u64) -> Vec<bool> {
        let row = &self.held[self.row..self.place(used)];
        if !self.has_quotes || !row.contains(&b'"') {
            return Vec::new();
        }
        let (mut fields, mut is_start, mut is_inside) = (Vec::new(), true, false);
        for &byte in row.iter().skip_while(|byte| b"\r\n".contains(byte)) {
            if is_start {
                fields.push(byte == b'"');
            }
            is_inside ^= byte == b'"' && fields.last() == Some(&true);
            is_start = byte == self.delimiter && !is_inside;
        }
        fields
    }

    fn parts_fields(&self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\r' || byte == b'\n'
    }

    fn step(&mut self, byte: u8) {
        match (self.state, byte) {
            (State::Outside, b'"') if self.has_quotes && self.parts_fields(self.last) => {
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
        self.held.drain(..std::mem::take(&mut self.row));
        self.held.extend_from_slice(&buffer[..length]);
        self.gap.see(&buffer[..length]);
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
