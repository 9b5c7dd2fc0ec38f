//! Deploys, migrations, and the checks that come before their commit.

pub mod checks;
pub mod migration_batches;
pub mod migration_layouts;
pub mod migrations;
pub mod versions;
