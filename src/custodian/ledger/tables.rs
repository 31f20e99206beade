//! Whole tables, a page at a time: what a backup, a restore and a move to PostgreSQL carry.

use anyhow::Result;

use super::{Db, Value, values};

pub struct Table {
    pub name: &'static str,
    /// The first is the primary key.
    columns: &'static str,
}

pub const TABLES: [Table; 9] = [
    Table { name: "head", columns: "id, record, mac" },
    Table {
        name: "paths",
        columns: "id, slot, condition, sealed, state, mac, standing, ready_ms, lapses_ms, due_ms, expires",
    },
    Table { name: "nonces", columns: "id, spent_until" },
    Table {
        name: "log",
        columns: "pos, time, event, path, prev, entry, hashes, tree_size, tree_mac",
    },
    Table { name: "checkpoints", columns: "generation, note" },
    Table { name: "erasures", columns: "path" },
    Table { name: "tokens", columns: "hash, record, mac" },
    Table { name: "outbox", columns: "id, channel, sealed, created, attempts, next_try" },
    Table { name: "backups", columns: "id, made, slots, destroyed" },
];

impl Table {
    pub fn width(&self) -> usize {
        self.columns.split(',').count()
    }

    /// The rows after `cursor`, which it moves on. `None` at the end.
    pub async fn next_page(
        &self,
        db: &mut Db,
        cursor: &mut Option<Value>,
    ) -> Result<Option<Vec<Vec<Value>>>> {
        let Self { name, columns } = self;
        let key = columns.split(',').next().unwrap_or_default();
        let filter = if cursor.is_some() { format!("WHERE {key} > ?") } else { String::new() };
        let sql = format!("SELECT {columns} FROM {name} {filter} ORDER BY {key} LIMIT 512");
        let rows: Vec<Vec<Value>> = db
            .fetch(&sql, Vec::from_iter(cursor.clone()))
            .await?
            .into_iter()
            .map(|row| row.0.collect())
            .collect();
        *cursor = rows.last().map(|last| last[0].clone());
        Ok(cursor.is_some().then_some(rows))
    }

    pub async fn insert(&self, db: &mut Db, rows: Vec<Vec<Value>>) -> Result<()> {
        db.insert(&format!("{} ({})", self.name, self.columns), rows, "").await
    }

    pub async fn clear(&self, db: &mut Db) -> Result<()> {
        db.execute(&format!("DELETE FROM {}", self.name), values![]).await.map(drop)
    }
}
