//! Remembers what was made for the last few keys. Most calls have two speakers, and comparing
//! with each is quicker than hashing.

const FEW: usize = 8;

pub struct Recent<K, V>(Vec<(K, V)>);

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: PartialEq, V> Recent<K, V> {
    #[inline]
    pub fn get_or_make(&mut self, key: K, make: impl FnOnce() -> V) -> &V {
        let at = self.0.iter().position(|(own, _)| *own == key).unwrap_or_else(|| {
            self.0.truncate(FEW - 1);
            self.0.insert(0, (key, make()));
            0
        });
        &self.0[at].1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_oldest_is_made_again() {
        let mut recent = Recent::default();
        (0..=FEW).for_each(|key| assert_eq!(*recent.get_or_make(key, || key), key));
        assert_eq!(*recent.get_or_make(1, || 99), 1);
        assert_eq!(*recent.get_or_make(0, || 99), 99);
    }
}
