//! The custodian's own files: archives, master.json, cells and operators' shares.
#![no_main]

use ctdap::custodian::backup::archive::ArchiveReader;
use ctdap::custodian::keyring::cell::Cell;
use ctdap::custodian::keyring::lock::OperatorShare;
use ctdap::custodian::keyring::master::Master;
use ctdap::protocol::primitives::Cipher;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for key in [None, Some(Cipher::new(&[0; 32]))] {
        if let Ok((mut reader, _)) = ArchiveReader::new(bytes) {
            while let Ok(Some(_)) = reader.next(key.as_ref()) {}
        }
    }
    if let Ok(Some(master)) = Master::parse(bytes) {
        assert_eq!(Master::parse(master.to_text().as_bytes()).unwrap(), Some(master));
    }
    let _ = (
        bytes.first_chunk().map(|cell| Cell(*cell).content()),
        Cell::best(0, &[bytes.into()], 0, None),
    );
    let _ = String::from_utf8_lossy(bytes).parse::<OperatorShare>();
});
