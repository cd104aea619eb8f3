//! Digests of values as the server holds them.

use pgrx::pg_sys::{self, Datum};
use xxhash_rust::xxh3::Xxh3;

/// # Safety
/// The value is of a type that is passed and sized so.
pub unsafe fn add_value(digest: &mut Xxh3, value: Option<Datum>, by_value: bool, length: i32) {
    unsafe extern "C-unwind" {
        fn datumGetSize(value: Datum, by_value: bool, length: i32) -> usize;
    }
    digest.update(&[value.is_some().into()]);
    match value {
        None => {}
        Some(value) if by_value => digest.update(&value.value().to_le_bytes()),
        Some(value) => digest.update(unsafe {
            std::slice::from_raw_parts(value.cast_mut_ptr(), datumGetSize(value, false, length))
        }),
    }
}

/// `None` if a function works the parameters out lazily.
///
/// # Safety
/// The list is null or valid, and a transaction is under way.
pub unsafe fn add_parameters(digest: &mut Xxh3, list: pg_sys::ParamListInfo) -> Option<()> {
    unsafe {
        let Some(list) = list.as_ref() else { return Some(()) };
        if list.paramFetch.is_some() {
            return None;
        }
        for given in list
            .params
            .as_slice(list.numParams as usize)
            .iter()
            .filter(|it| it.ptype != pg_sys::InvalidOid)
        {
            let (mut length, mut by_value) = (0, false);
            pg_sys::get_typlenbyval(given.ptype, &mut length, &mut by_value);
            add_value(digest, (!given.isnull).then_some(given.value), by_value, length.into());
        }
    }
    Some(())
}
