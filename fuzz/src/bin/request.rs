//! Request bodies. Whatever parses must read back the same from what we would write.
#![no_main]

use ctdap::protocol::json::{self, Json};
use ctdap::protocol::message::{
    ContactRequest, EnrolRequest, ForwardRequest, ReleaseRequest, TranscriptRequest,
};
use ctdap::protocol::peers::PeerList;
use ctdap::protocol::{Condition, Transcript};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(transcript) = Transcript::from_bytes(bytes) {
        assert_eq!(Transcript::from_bytes(json::line(&transcript).as_bytes()).unwrap(), transcript);
    }
    if let Ok(request) = EnrolRequest::from_bytes(bytes) {
        let stored = json::canonical(&request.condition);
        assert_eq!(Condition::from_bytes(stored.as_bytes()).unwrap(), request.condition);
    }
    if let Ok(request) = ContactRequest::from_bytes(bytes) {
        assert!(!request.email.contains(['\r', '\n', ',', '<', ' ']));
    }
    if let Ok(request) = ForwardRequest::from_bytes(bytes) {
        let again = ForwardRequest::from_bytes(json::line(&request).as_bytes()).unwrap();
        assert_eq!(again.note, request.note);
    }
    let _ = PeerList::read(bytes, |_| true);
    let _ = (ReleaseRequest::from_bytes(bytes), TranscriptRequest::from_bytes(bytes));
});
