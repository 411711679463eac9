//! Follows JSON byte by byte where it may be broken or cut off, so that nothing can be assumed of it.

#[derive(Default)]
pub struct Brackets {
    /// Below zero once more brackets have closed than opened.
    pub depth: i64,
    pub in_string: bool,
    is_escaped: bool,
}

impl Brackets {
    pub fn take(&mut self, byte: u8) {
        if !(self.is_escaped && byte == b'"') {
            self.take_unescaped(byte);
        }
        self.is_escaped = byte == b'\\' && !self.is_escaped;
    }

    /// For one who reads backwards, and so must find the escapes. The depth is then negated.
    pub fn take_unescaped(&mut self, byte: u8) {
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
