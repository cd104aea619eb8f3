//! The mapping itself, for numbers, text and containers, and macros for the plain cases.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand_pcg::Pcg64Mcg;
use smol_str::SmolStr;

use crate::error::{Error, ErrorKind, Result};

/// A type that is stored as a field of the type `F`.
pub trait Stored<F>: Sized {
    fn store(&self) -> F;
    fn restore(field: F) -> Result<Self>;
}

/// A type that is stored as a message of its own.
pub trait Record: Stored<Self::Message> {
    type Message: prost::Message + Default;

    fn message(&self) -> Self::Message {
        self.store()
    }
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Internal, format!("a record is damaged: {cause}"))
}

/// The value of a `oneof`, which is absent if a later release wrote a kind that this one lacks.
pub fn known<T>(kind: Option<T>) -> Result<T> {
    kind.ok_or_else(|| damaged("it is of an unknown kind"))
}

/// Makes each type a [`Record`] of the message of the same name. Its [`Stored`] is written out.
macro_rules! records {
    ($($name:ident),*) => {$(
        impl $crate::store::Record for $name {
            type Message = v2::$name;
        }
    )*};
}

/// Maps each struct to the message of the same name, field by field. A field that either of them has
/// and the list lacks does not compile.
macro_rules! same_fields {
    ($($name:ident { $($field:ident),* })*) => {$(
        $crate::store::records!($name);

        impl $crate::store::Stored<v2::$name> for $name {
            fn store(&self) -> v2::$name {
                v2::$name { $($field: $crate::store::Stored::store(&self.$field)),* }
            }

            fn restore(message: v2::$name) -> $crate::Result<Self> {
                Ok(Self { $($field: $crate::store::Stored::restore(message.$field)?),* })
            }
        }
    )*};
}

/// Maps an enum to the stored one of the same name, variant by variant.
macro_rules! same_variants {
    ($name:ident { $($variant:ident),* }) => {
        impl Stored<i32> for $name {
            fn store(&self) -> i32 {
                match self { $(Self::$variant => v2::$name::$variant.into()),* }
            }

            fn restore(number: i32) -> Result<Self> {
                Ok(match $crate::store::known(v2::$name::try_from(number).ok())? {
                    $(v2::$name::$variant => Self::$variant),*
                })
            }
        }
    };
}

/// Stores a struct of one field as that field.
macro_rules! transparent {
    ($($name:ty => $field:ty),*) => {$(
        impl $crate::store::Stored<$field> for $name {
            fn store(&self) -> $field {
                $crate::store::Stored::store(&self.0)
            }

            fn restore(field: $field) -> $crate::Result<Self> {
                $crate::store::Stored::restore(field).map(Self)
            }
        }
    )*};
}

/// In a list, which cannot have gaps, stores `None` as an empty message.
macro_rules! empty_is_none {
    ($item:ty => $message:ty) => {
        impl Stored<$message> for Option<$item> {
            fn store(&self) -> $message {
                self.as_ref().map(Stored::store).unwrap_or_default()
            }

            fn restore(message: $message) -> Result<Self> {
                (message != <$message>::default()).then(|| Stored::restore(message)).transpose()
            }
        }
    };
}

pub(crate) use {empty_is_none, records, same_fields, same_variants, transparent};

/// Stores a type as one that holds all of its values.
macro_rules! widened {
    ($($own:ty => $field:ty),*) => {$(
        impl Stored<$field> for $own {
            fn store(&self) -> $field {
                <$field>::try_from(self.clone()).unwrap_or_default()
            }

            fn restore(field: $field) -> Result<Self> {
                Self::try_from(field).map_err(damaged)
            }
        }
    )*};
}

widened!(bool => bool, f32 => f32, f64 => f64, i32 => i32, i64 => i64, u32 => u32, u64 => u64);
widened!(u8 => u8, u8 => u32, u16 => u32, usize => u64, String => String, SmolStr => String);

impl Stored<Vec<u8>> for u128 {
    fn store(&self) -> Vec<u8> {
        self.to_le_bytes().into()
    }

    fn restore(bytes: Vec<u8>) -> Result<Self> {
        Stored::restore(bytes).map(Self::from_le_bytes)
    }
}

impl Stored<Vec<u8>> for Pcg64Mcg {
    fn store(&self) -> Vec<u8> {
        self.state().store()
    }

    fn restore(bytes: Vec<u8>) -> Result<Self> {
        u128::restore(bytes).map(Self::new)
    }
}

/// A message that is absent reads as an empty one. That is what lets an older store lack a field.
impl<T: Record> Stored<Option<T::Message>> for T {
    fn store(&self) -> Option<T::Message> {
        Some(self.message())
    }

    fn restore(message: Option<T::Message>) -> Result<Self> {
        <T as Stored<T::Message>>::restore(message.unwrap_or_default())
    }
}

impl<F, T: Stored<F>> Stored<Option<F>> for Option<T> {
    fn store(&self) -> Option<F> {
        self.as_ref().map(T::store)
    }

    fn restore(field: Option<F>) -> Result<Self> {
        field.map(T::restore).transpose()
    }
}

impl<F, T: Stored<F>> Stored<F> for Arc<T> {
    fn store(&self) -> F {
        T::store(self)
    }

    fn restore(field: F) -> Result<Self> {
        T::restore(field).map(Self::new)
    }
}

pub fn store_all<'a, F, T: Stored<F> + 'a>(items: impl IntoIterator<Item = &'a T>) -> Vec<F> {
    items.into_iter().map(T::store).collect()
}

impl<F, T: Stored<F>> Stored<Vec<F>> for Vec<T> {
    fn store(&self) -> Vec<F> {
        store_all(self)
    }

    fn restore(fields: Vec<F>) -> Result<Self> {
        let mut items: Self = fields.into_iter().map(T::restore).collect::<Result<_>>()?;
        // Decoding grows a list by doubling, and the memory budget allows for no slack.
        items.shrink_to_fit();
        Ok(items)
    }
}

impl<F, T: Stored<F>> Stored<Vec<F>> for Arc<[T]> {
    fn store(&self) -> Vec<F> {
        store_all(&**self)
    }

    fn restore(fields: Vec<F>) -> Result<Self> {
        Vec::restore(fields).map(Vec::<T>::into)
    }
}

impl<F, T: Stored<F> + Clone> Stored<Vec<F>> for imbl::Vector<T> {
    fn store(&self) -> Vec<F> {
        store_all(self)
    }

    fn restore(fields: Vec<F>) -> Result<Self> {
        fields.into_iter().map(T::restore).collect()
    }
}

impl<F, T: Stored<F>, const N: usize> Stored<Vec<F>> for [T; N] {
    fn store(&self) -> Vec<F> {
        store_all(self)
    }

    fn restore(fields: Vec<F>) -> Result<Self> {
        let wrong = |items: Vec<T>| damaged(format!("a list has {} items, not {N}", items.len()));
        Vec::restore(fields)?.try_into().map_err(wrong)
    }
}

impl<K: Ord + Clone, F, T: Stored<F>> Stored<BTreeMap<K, F>> for BTreeMap<K, T> {
    fn store(&self) -> BTreeMap<K, F> {
        self.iter().map(|(key, value)| (key.clone(), value.store())).collect()
    }

    fn restore(fields: BTreeMap<K, F>) -> Result<Self> {
        fields.into_iter().map(|(key, field)| Ok((key, T::restore(field)?))).collect()
    }
}

/// A list that was flattened from items of `N` numbers each.
pub fn unflatten<T, const N: usize>(numbers: &[T]) -> Result<&[[T; N]]> {
    match numbers.as_chunks() {
        (items, []) => Ok(items),
        _ => Err(damaged(format!("a list of {} is not in groups of {N}", numbers.len()))),
    }
}
