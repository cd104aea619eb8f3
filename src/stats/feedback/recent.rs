//! A bounded map from digests.

use imbl::OrdMap;

/// A map that forgets what was put longest ago.
#[derive(Debug, Clone)]
pub struct RecentMap<V: Clone> {
    values: OrdMap<u64, (u64, V)>,
    /// The keys, by when they were put.
    order: OrdMap<u64, u64>,
}

impl<V: Clone + PartialEq> PartialEq for RecentMap<V> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<V: Clone> Default for RecentMap<V> {
    fn default() -> Self {
        Self { values: OrdMap::new(), order: OrdMap::new() }
    }
}

impl<V: Clone> FromIterator<(u64, V)> for RecentMap<V> {
    fn from_iter<I: IntoIterator<Item = (u64, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        entries.into_iter().for_each(|(key, value)| map.put(key, value, usize::MAX));
        map
    }
}

impl<V: Clone> RecentMap<V> {
    /// The entries, in the order in which they were put.
    pub fn iter(&self) -> impl Iterator<Item = (u64, &V)> {
        self.order.values().map(|key| (*key, &self.values[key].1))
    }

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
