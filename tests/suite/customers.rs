//! A firm can tell whose each path is, and can delete what it must not keep.
