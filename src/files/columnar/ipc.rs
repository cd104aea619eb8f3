//! Opens Arrow's file and stream formats. A batch is unpacked whole, so each is measured first.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};

use anyhow::{Context, Result, anyhow, ensure};
use arrow_array::RecordBatchReader;
use arrow_ipc::reader::{FileReader, StreamReader, read_footer_length};
use arrow_schema::SchemaRef;

use super::arrays::{Batches, usable};
use crate::files::source::{UNPACKED_BYTES, first};

/// It comes before the length of a message, in all but the earliest versions.
const CONTINUATION: [u8; 4] = [0xff; 4];

pub fn open_file(mut file: File) -> Result<(SchemaRef, Batches)> {
    let end = file.seek(SeekFrom::End(-10))?;
    let length = read_footer_length(array(&mut file)?).context("it has been cut short")? as u64;
    file.seek(SeekFrom::Start(end.checked_sub(length).context("it has been cut short")?))?;
    let footer = first(length, &file)?;
    let footer = arrow_ipc::root_as_footer(&footer).map_err(|error| anyhow!("{error}"))?;
    let mut dictionaries = 0;
    for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
        ensure!(
            (block.bodyLength() as u64) < end && (block.metaDataLength() as u64) < end,
            "it is damaged"
        );
        measure(&mut file, block.offset() as u64, &mut dictionaries)?;
    }
    Ok(usable_columns(FileReader::try_new_buffered(file, None)?))
}

pub fn open_stream(mut file: File) -> Result<(SchemaRef, Batches)> {
    let (end, mut next, mut dictionaries) = (file.metadata()?.len(), Some(0), 0);
    while let Some(offset) = next.filter(|&offset| offset != end) {
        next = measure(&mut file, offset, &mut dictionaries)?;
    }
    file.rewind()?;
    Ok(usable_columns(StreamReader::try_new(BufReader::new(file), None)?))
}

fn usable_columns(reader: impl RecordBatchReader + Send + 'static) -> (SchemaRef, Batches) {
    let (schema, columns) = (reader.schema(), usable(&reader.schema()));
    (schema, Box::new(reader.map(move |batch| batch?.project(&columns))))
}

/// Checks the size of the message at `offset`, beside the `dictionaries` that are kept so far.
/// Returns where the next begins, unless this one marks the end.
fn measure(file: &mut File, offset: u64, dictionaries: &mut u64) -> Result<Option<u64>> {
    file.seek(SeekFrom::Start(offset))?;
    let length = match u32::from_le_bytes(match array(file)? {
        CONTINUATION => array(file)?,
        length => length,
    }) {
        0 => return Ok(None),
        length => length,
    };
    let message = first(length.into(), &*file)?;
    let message = arrow_ipc::root_as_message(&message).map_err(|error| anyhow!("{error}"))?;
    let (body, dictionary) = (file.stream_position()?, message.header_as_dictionary_batch());
    let batch = message.header_as_record_batch().or(dictionary.and_then(|it| it.data()));
    let mut bytes = message.bodyLength() as u64;
    // A compressed buffer begins with its length once unpacked, or with −1.
    let compressed = batch.filter(|it| it.compression().is_some()).and_then(|it| it.buffers());
    for buffer in compressed.into_iter().flatten().filter(|buffer| buffer.length() >= 8) {
        file.seek(SeekFrom::Start(body.saturating_add(buffer.offset() as u64)))?;
        bytes = bytes.saturating_add(i64::from_le_bytes(array(file)?).max(0) as u64);
    }
    ensure!(
        bytes <= UNPACKED_BYTES - *dictionaries,
        "a batch unpacks to more than the limit of {UNPACKED_BYTES} bytes; write smaller ones"
    );
    *dictionaries += dictionary.map_or(0, |_| bytes);
    Ok(Some(body + message.bodyLength() as u64))
}

fn array<const N: usize>(file: &mut File) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact(&mut bytes).map(|()| bytes).context("it has been cut short")
}
