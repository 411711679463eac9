//! Follows JSON byte by byte where it may be broken or cut off, so that nothing can be assumed of it.

#[derive(Default)]
pub struct Brackets {
    /// Below zero once more brackets have closed than opened.
    pub depth: i64,
    pub in_string: bool,
}

impl Brackets {
    /// Takes a byte that no backslash escapes. Read backwards, the depth is negated.
    pub fn take(&mut self, byte: u8) {
        match byte {
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth -= 1,
            _ => {}
        }
    }

    /// Whether it is in no string and no container.
    pub fn is_outside(&self) -> bool {
        self.depth == 0 && !self.in_string
    }
}
