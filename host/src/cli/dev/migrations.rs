//! Applies a project's migrations to the development databases.

use anyhow::{Result, anyhow};
use txhost_store::{Migration, Owner, SplitPolicy};

use crate::config::Config;
use crate::project::Project;

pub(super) async fn apply(project: &Project, config: &Config, name: &str) -> Result<()> {
    let (component, first) = (config.component(name)?, config.first_database_of(name)?);
    for folder in project.unused_migrations(component) {
        eprintln!("warning: {folder} is not applied, as it names none of {name}'s other databases");
    }
    let mut uncommitted = Vec::new();
    for database in &component.databases {
        let mut migrations = project.migrations(component, database)?;
        Migration::drop_unwritten(&mut migrations);
        if database != first && migrations.is_empty() {
            continue;
        }
        let master = &config.databases[database].master;
        let mut owner = Owner::begin(master, Owner::DEFAULT_LOCK_TIMEOUT).await?;
        let applied =
            owner.migrate(name, component.tenants(), &migrations, SplitPolicy::default()).await;
        let applied = applied.map_err(|error| {
            anyhow!("{error:#}\n(`txhost dev --reset` starts from an empty database)")
        })?;
        uncommitted.push((database, owner, applied));
    }
    // Commit only once all have applied, so a bad file leaves every schema as the last build had
    // it.
    for (database, owner, applied) in uncommitted {
        owner.commit().await?;
        let place = if database == first { String::new() } else { format!(" in {database}") };
        applied.iter().for_each(|migration| println!("applied {migration}{place}"));
    }
    Ok(())
}
