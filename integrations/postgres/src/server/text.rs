//! Text as the daemon reads it: in UTF-8, and with values spelt as by default.

use std::ffi::{CStr, c_char};

use pgrx::pg_sys;

const UTF8: i32 = pg_sys::pg_enc::PG_UTF8 as i32;

/// Text in the database's encoding. What cannot be converted becomes U+FFFD.
///
/// # Safety
/// `text` is null or a C string, and a transaction is under way.
pub unsafe fn string(text: *const c_char) -> String {
    if text.is_null() { String::new() } else { unsafe { decode(CStr::from_ptr(text).to_bytes()) } }
}

/// # Safety
/// A transaction is under way.
pub unsafe fn decode(bytes: &[u8]) -> String {
    let converted = if bytes.is_ascii() { None } else { unsafe { convert(bytes) } };
    converted.unwrap_or_else(|| unconverted(bytes))
}

/// Text in the database's encoding, with U+FFFD for all that would need the catalog to convert.
pub fn unconverted(bytes: &[u8]) -> String {
    const SQL_ASCII: i32 = pg_sys::pg_enc::PG_SQL_ASCII as i32;
    let ascii =
        |&byte: &u8| if byte.is_ascii() { byte.into() } else { char::REPLACEMENT_CHARACTER };
    // SAFETY: it only reads a variable.
    match unsafe { pg_sys::GetDatabaseEncoding() } {
        UTF8 | SQL_ASCII => String::from_utf8_lossy(bytes).into_owned(),
        _ => bytes.iter().map(ascii).collect(),
    }
}

unsafe fn convert(bytes: &[u8]) -> Option<String> {
    unsafe {
        let encoding = pg_sys::GetDatabaseEncoding();
        let conversion = pg_sys::FindDefaultConversionProc(encoding, UTF8);
        if conversion == pg_sys::InvalidOid {
            return None;
        }
        let mut converted = vec![0; pg_sys::MAX_CONVERSION_GROWTH as usize * bytes.len() + 1];
        let (length, room) = (bytes.len().try_into().ok()?, converted.len().try_into().ok()?);
        let (from, to) = (bytes.as_ptr().cast_mut(), converted.as_mut_ptr());
        let read = pg_sys::pg_do_encoding_conversion_buf(
            conversion, encoding, UTF8, from, length, to, room, true,
        );
        let text = CStr::from_bytes_until_nul(&converted).ok()?.to_str().ok()?;
        (read == length).then(|| text.to_owned())
    }
}

/// Text that came from this database, in its encoding again.
pub fn encode(text: &str) -> Vec<u8> {
    let text = text.replace([char::REPLACEMENT_CHARACTER, '\0'], "?") + "\0";
    // SAFETY: it is a C string, and the result is the same one or a new one.
    unsafe {
        let encoded = pg_sys::pg_any_to_server(text.as_ptr().cast(), text.len() as i32 - 1, UTF8);
        CStr::from_ptr(encoded).to_bytes().to_vec()
    }
}

/// Has PostgreSQL write values as it does by default, whatever the session has set.
pub fn in_default_style<T>(write: impl FnOnce() -> T) -> T {
    // SAFETY: these are settings, which only this thread uses.
    let _set = unsafe {
        (
            Overridden::new(&raw mut pg_sys::DateStyle, pg_sys::USE_ISO_DATES as i32),
            Overridden::new(&raw mut pg_sys::IntervalStyle, pg_sys::INTSTYLE_POSTGRES as i32),
            Overridden::new(&raw mut pg_sys::extra_float_digits, 1),
            Overridden::new(&raw mut pg_sys::standard_conforming_strings, true),
            Overridden::new(&raw mut pg_sys::quote_all_identifiers, false),
        )
    };
    write()
}

/// Gives one of the server's variables another value, until it is dropped.
pub struct Overridden<T: Copy>(*mut T, T);

impl<T: Copy> Overridden<T> {
    /// # Safety
    /// `variable` is a static one, which only this thread uses.
    pub unsafe fn new(variable: *mut T, value: T) -> Self {
        Self(variable, unsafe { variable.replace(value) })
    }
}

impl<T: Copy> Drop for Overridden<T> {
    fn drop(&mut self) {
        // SAFETY: as in `new`.
        unsafe { self.0.write(self.1) }
    }
}
