//! JSON of any size. The [`Scanner`] streams a value and leaves its bodies behind as spans; the
//! small rest is read through [`Value`], which borrows from the text and builds no tree.

mod brackets;
mod cursor;
mod input;
mod pretty;
mod quick;
mod scan;
mod skip;
mod span;
mod value;

pub use self::brackets::Brackets;
pub use self::input::Input;
pub use self::pretty::push_pretty;
pub use self::scan::{Outline, Scanner, is_container, tidy};
pub use self::span::{Span, SpanKind};
pub use self::value::{Object, Value};
