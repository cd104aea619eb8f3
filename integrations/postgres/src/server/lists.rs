//! PostgreSQL's lists and sets as Rust's.

use pgrx::pg_sys;

/// # Safety
/// `list` is NIL, or a list that nothing else changes while the slice is in use.
pub unsafe fn cells<'a>(list: *mut pg_sys::List) -> &'a mut [pg_sys::ListCell] {
    match unsafe { list.as_ref() } {
        Some(list) => unsafe {
            std::slice::from_raw_parts_mut(list.elements, list.length as usize)
        },
        None => &mut [],
    }
}

/// # Safety
/// As for [`cells`], and each element points to a `T`.
pub unsafe fn items<'a, T: 'a>(list: *mut pg_sys::List) -> impl Iterator<Item = &'a mut T> {
    unsafe { cells(list).iter().filter_map(|cell| cell.ptr_value.cast::<T>().as_mut()) }
}

pub fn list_of<T>(items: impl IntoIterator<Item = *mut T>) -> *mut pg_sys::List {
    // SAFETY: the list is NIL, or one that was made here.
    let append = |list, item: *mut T| unsafe { pg_sys::lappend(list, item.cast()) };
    items.into_iter().fold(std::ptr::null_mut(), append)
}

/// It reads the bits itself, since this is done for each pair of relations that the planner joins.
///
/// # Safety
/// `set` is null or a valid set.
pub unsafe fn members(set: *const pg_sys::Bitmapset) -> Vec<usize> {
    let words = unsafe { set.as_ref().map(|set| set.words.as_slice(set.nwords as usize)) };
    let mut members = Vec::new();
    for (at, mut word) in words.unwrap_or_default().iter().copied().enumerate() {
        while word != 0 {
            members.push(at * pg_sys::bitmapword::BITS as usize + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
    members
}
