//! Certificates from pebble, the test authority of Let's Encrypt.
