//! Deploys, migrations, and the checks that come before their commit.

mod checks;
mod migration_batches;
mod migration_layouts;
mod migrations;
mod versions;
