//! A request whose value can be received apart from the rest of it.

/// Describes input that ends within the value of a request that stores it.
#[derive(Debug, PartialEq, Eq)]
pub struct LongValue {
    /// Where the value starts in the input, and its length once it has all come.
    pub start: usize,
    pub len: usize,
    /// What stands for the input before the value. With whatever follows the value, it makes the
    /// same request with an empty one.
    pub stub: Vec<u8>,
}
