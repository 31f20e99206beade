//! Which fields a stored record leaves out.

/// Whether a field has its default value. Such a field is not stored, which keeps rows small.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
