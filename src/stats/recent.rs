//! A bounded map from digests.

use std::collections::BTreeMap;

use imbl::OrdMap;
use serde::{Deserialize, Deserializer, Serialize};

/// A map that forgets what was put longest ago.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Recent<V: Clone> {
    #[serde(deserialize_with = "warily", bound(deserialize = "V: Deserialize<'de>"))]
    values: OrdMap<u64, (u64, V)>,
    /// The keys, by when they were put.
    #[serde(deserialize_with = "warily")]
    order: OrdMap<u64, u64>,
}

/// imbl would set aside room for as many entries as the bytes claim to have.
fn warily<'de, V: Clone + Deserialize<'de>, D: Deserializer<'de>>(
    from: D,
) -> Result<OrdMap<u64, V>, D::Error> {
    Ok(BTreeMap::<u64, V>::deserialize(from)?.into_iter().collect())
}

impl<V: Clone> Default for Recent<V> {
    fn default() -> Self {
        Self { values: OrdMap::new(), order: OrdMap::new() }
    }
}

impl<V: Clone> Recent<V> {
    pub fn get(&self, key: u64) -> Option<&V> {
        self.values.get(&key).map(|(_, value)| value)
    }

    pub fn put(&mut self, key: u64, value: V, most: usize) {
        let now = self.order.get_max().map_or(0, |(last, _)| last + 1);
        self.order.insert(now, key);
        if let Some((then, _)) = self.values.insert(key, (now, value)) {
            self.order.remove(&then);
        }
        if let Some(&(then, oldest)) = self.order.get_min().filter(|_| self.order.len() > most) {
            self.order.remove(&then);
            self.values.remove(&oldest);
        }
    }

    /// With `heap` more for each value.
    pub fn bytes(&self, heap: usize) -> usize {
        self.values.len() * (size_of::<V>() + 4 * size_of::<u64>() + heap)
    }
}
