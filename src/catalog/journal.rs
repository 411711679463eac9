//! The names that changed lately, so that catching up costs what the change does, not the archive.

use std::collections::VecDeque;

use super::Name;

const KEPT: usize = 1 << 16;

#[derive(Default)]
pub struct Journal {
    names: VecDeque<Name>,
    /// How many there have ever been.
    len: u64,
}

impl Journal {
    pub fn position(&self) -> u64 {
        self.len
    }

    pub fn add(&mut self, names: &[Name]) {
        self.names.extend(names[names.len().saturating_sub(KEPT)..].iter().cloned());
        self.names.drain(..self.names.len().saturating_sub(KEPT));
        self.len += names.len() as u64;
    }

    /// `None` if some are forgotten.
    pub fn since(&self, position: u64) -> Option<Vec<Name>> {
        let first = self.names.len().checked_sub((self.len - position).try_into().ok()?)?;
        Some(self.names.range(first..).cloned().collect())
    }
}
