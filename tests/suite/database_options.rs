//! What a command takes from the `database` setting and from the machine, with no server needed.

use std::time::SystemTime;

use crate::support::World;

#[test]
fn no_command_of_a_custodian_writes_to_the_systems_temporary_folder_or_the_home_folder() {
    let world = World::new();
    let mut custodian = world.sqlite_custodian("a");
    custodian.stop();

    // SQLite's temporary files leave no trace, and it passes over a folder that it may not write
    // to. On Linux this one looks writable, and takes no file even from root.
    custodian.variables.push(("SQLITE_TMPDIR".into(), "/proc/self/fd".into()));
    // Any other file shows in its folder's date, even once it is removed.
    let elsewhere = world.path("elsewhere");
    std::fs::create_dir(&elsewhere).unwrap();
    std::fs::File::open(&elsewhere).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    for name in ["TMPDIR", "HOME", "XDG_STATE_HOME"] {
        custodian.variables.push((name.into(), elsewhere.display().to_string()));
    }
    let assert_untouched = |step: &str| {
        let modified = elsewhere.metadata().unwrap().modified().unwrap();
        assert_eq!(modified, SystemTime::UNIX_EPOCH, "{step} wrote outside its own folder");
    };

    custodian.start();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..50).for_each(|_| drop(custodian.enrolled(|_| ()))));
        }
    });
    custodian.run("admin paths --search died").ok();
    custodian.back_up("archive").ok();
    custodian.stop();
    assert_untouched("serving");

    for line in [
        "backup --out checked --key-out checked.key",
        "restore archive --key-file archive.key",
        "restore",
        "mend archive",
        "doctor",
        "audit export --out export.jsonl",
        "rotate tls",
    ] {
        custodian.unlock(line).ok();
        assert_untouched(line);
    }
}
