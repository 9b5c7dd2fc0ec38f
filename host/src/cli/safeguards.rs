//! The checks of `deploy`, `migrate` and `rollback`, and the report of what they did.

use anyhow::Result;
use serde::Serialize;
use txhost_store::sql_check::{Check, Finding, FindingKind, SearchPaths, Statement, StrictRefusal};
use txhost_store::{Owner, SplitPolicy};

use crate::config::Config;

#[derive(clap::Args)]
pub(super) struct Safeguards {
    /// Refuse if the schema would break a statement of the serving version or of the new one
    #[arg(long)]
    pub strict: bool,
    /// Do everything, and then roll it back
    #[arg(long)]
    dry_run: bool,
    /// Print the outcome and the findings as JSON
    #[arg(long)]
    json: bool,
}

/// What a `deploy`, `migrate` or `rollback` did and found.
#[derive(Default, Serialize)]
pub(super) struct ReleaseReport {
    pub component: String,
    /// The version that hosts are to serve.
    pub version: Option<i32>,
    pub applied: Vec<String>,
    pub checked: usize,
    pub findings: Vec<Finding>,
    /// The lines to print once the change has been committed.
    #[serde(skip)]
    pub lines: Vec<String>,
}

/// Sets up the check of a component's statements. `role` is the role that hosts log in as.
pub(super) fn new_check(
    config: &Config,
    name: &str,
    role: &str,
    serving: Vec<Statement>,
    incoming: Vec<Statement>,
) -> Result<Check> {
    let component = config.component(name)?;
    let surroundings = SearchPaths {
        role: role.to_owned(),
        search_path: config.databases[config.first_database_of(name)?].master[0]
            .setting("search_path"),
        schemas: component.schemas.clone(),
        shared_schemas: component.shared_schemas.clone(),
    };
    Ok(Check::new(surroundings, serving, incoming))
}

pub(super) async fn note_other_databases(
    check: &mut Check,
    config: &Config,
    name: &str,
) -> Result<()> {
    for other in config.component(name)?.databases.iter().skip(1) {
        check.note_other_database(other, &config.databases[other].master).await;
    }
    Ok(())
}

impl Safeguards {
    pub fn split_policy<'a>(&self, check: &'a Check) -> SplitPolicy<'a> {
        SplitPolicy { strict: self.strict.then_some(check), is_dry_run: self.dry_run }
    }

    /// Checks the schema as `owner` has it, and commits unless the flags forbid that.
    pub async fn check_and_commit(
        &self,
        owner: Owner,
        check: &Check,
        report: &mut ReleaseReport,
    ) -> Result<()> {
        let findings =
            check.findings(owner.client()).await.map_err(|error| owner.note_committed(error))?;
        report.checked = check.statement_count();
        if self.strict {
            StrictRefusal::unless_clear(&findings)
                .map_err(|refusal| owner.note_committed(refusal.into()))?;
        }
        report.findings.extend(findings);
        if self.dry_run { owner.roll_back().await } else { owner.commit().await }
    }

    /// Prints the report, whatever the outcome.
    pub fn print_report(&self, mut report: ReleaseReport, outcome: Result<()>) -> Result<()> {
        let error = outcome.as_ref().err();
        let refusal = error.and_then(|error| error.downcast_ref::<StrictRefusal>());
        report
            .findings
            .extend(refusal.into_iter().flat_map(|StrictRefusal(findings)| findings).cloned());
        report.findings.sort_by_key(|finding| finding.kind);
        report.version.take_if(|_| error.is_some());
        if self.json {
            let mut json = serde_json::to_value(&report)?;
            json["outcome"] = match error {
                Some(_) if refusal.is_some() => "refused",
                Some(_) => "failed",
                None if self.dry_run => "dry-run",
                None => "committed",
            }
            .into();
            json["error"] = error.map(|error| format!("{error:#}")).into();
            println!("{json:#}");
            return outcome;
        }
        // A skipped statement with a source file can be fixed, so it is shown as a warning too.
        let (skipped, warnings): (Vec<_>, Vec<_>) = report
            .findings
            .iter()
            .partition(|finding| finding.kind == FindingKind::Skipped && finding.file.is_none());
        warnings.iter().for_each(|finding| eprintln!("{finding}\n"));
        outcome?;
        match (report.checked, skipped.len()) {
            (0, _) => {}
            (count, 0) => println!("statements checked: {count}"),
            (count, skipped) => println!(
                "statements checked: {count}, of which {skipped} could not be judged; --json says why"
            ),
        }
        if self.dry_run {
            report.applied.iter().for_each(|migration| println!("would apply {migration}"));
            report.version.inspect(|version| println!("would serve version {version}"));
            println!("this was a dry run, and nothing has changed");
        } else {
            report.applied.iter().for_each(|migration| println!("applied {migration}"));
            report.lines.iter().for_each(|line| println!("{line}"));
        }
        Ok(())
    }
}
