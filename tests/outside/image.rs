//! The binary in a file system like the image's.
