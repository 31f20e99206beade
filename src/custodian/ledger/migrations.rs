//! The ledger's schema: the files in `migrations/`, compiled into the program.
//!
//! They are listed by hand, because sqlx's `migrate!` macro would have Cargo build SQLite and
//! AWS-LC a second time. A ledger records the checksum of each migration that it has had, so a
//! released file is never edited.

use sqlx::SqlStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};

/// Brings a ledger in SQLite up to the newest schema.
pub(super) fn sqlite() -> Migrator {
    Migrator::with_migrations(vec![
        migration(1, "ledger", include_str!("../../../migrations/sqlite/0001_ledger.sql")),
        migration(
            2,
            "fair outbox",
            include_str!("../../../migrations/sqlite/0002_fair_outbox.sql"),
        ),
        migration(3, "customers", include_str!("../../../migrations/sqlite/0003_customers.sql")),
        migration(
            4,
            "enrolment keys",
            include_str!("../../../migrations/sqlite/0004_enrolment_keys.sql"),
        ),
        migration(5, "forwarding", include_str!("../../../migrations/sqlite/0005_forwarding.sql")),
    ])
}

/// Brings a ledger in PostgreSQL up to the newest schema.
pub(super) fn postgres() -> Migrator {
    Migrator::with_migrations(vec![
        migration(1, "ledger", include_str!("../../../migrations/postgres/0001_ledger.sql")),
        migration(
            2,
            "fair outbox",
            include_str!("../../../migrations/postgres/0002_fair_outbox.sql"),
        ),
        migration(3, "customers", include_str!("../../../migrations/postgres/0003_customers.sql")),
        migration(
            4,
            "enrolment keys",
            include_str!("../../../migrations/postgres/0004_enrolment_keys.sql"),
        ),
        migration(
            5,
            "forwarding",
            include_str!("../../../migrations/postgres/0005_forwarding.sql"),
        ),
    ])
}

/// A migration that runs in a transaction and cannot be reverted. The version and the description
/// are those that sqlx reads from the file's name.
fn migration(version: i64, description: &'static str, sql: &'static str) -> Migration {
    let outside_transaction = false;
    let sql = SqlStr::from_static(sql);
    Migration::new(version, description.into(), MigrationType::Simple, sql, outside_transaction)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[tokio::test]
    async fn the_embedded_migrations_are_those_that_sqlx_finds_in_the_folder() {
        for (database, embedded) in [("sqlite", sqlite()), ("postgres", postgres())] {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("migrations").join(database);
            let on_disk = Migrator::new(folder).await.unwrap();
            assert_eq!(embedded.iter().count(), on_disk.iter().count(), "{database}");
            // A migration's own `==` looks at nothing but its version and type.
            for (ours, theirs) in embedded.iter().zip(on_disk.iter()) {
                assert_eq!(ours.version, theirs.version);
                assert_eq!(ours.description, theirs.description);
                assert_eq!(ours.migration_type, theirs.migration_type);
                assert_eq!(ours.checksum, theirs.checksum, "{database} {}", ours.version);
                assert_eq!(ours.no_tx, theirs.no_tx);
            }
        }
    }
}
