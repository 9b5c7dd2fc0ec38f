//! Finds the statements that a schema breaks, by having the server parse and describe them.
//!
//! No statement is ever executed, as the role that guests use can write the recorded ones.

mod changes;
mod describe;
mod finding;
mod listing;
mod places;
mod skip_reasons;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use self::describe::{Description, Outcome, ValueType};
use self::finding::Rejection;
pub use self::finding::{Finding, FindingKind, StrictRefusal};
use self::listing::{Columns, Source};
pub use self::listing::{Origin, Statement, listed};
use self::places::Place;
pub use self::places::SearchPaths;
use self::skip_reasons::SkipReasons;
use txhost_pg::cluster::{Endpoint, connect};

/// A check of the serving and the incoming version's statements. Call `note_schema` before the
/// migrations and `findings` after them, each with a `client` that is in a transaction.
pub struct Check {
    surroundings: SearchPaths,
    by_sql: BTreeMap<String, KnownStatement>,
}

/// All that is known about one SQL text.
#[derive(Default)]
struct KnownStatement {
    is_serving: bool,
    is_incoming: bool,
    source: Option<Source>,
    ran_in: BTreeSet<Place>,
    /// The columns that the incoming version got when it was last served.
    recorded_columns: Option<Columns>,
    /// The outcomes before the migrations.
    before: Outcomes,
    /// Why the statement may be meant for another database.
    meant_elsewhere: Option<String>,
    /// Why the statement fails in another database, which has its tables.
    rejection_elsewhere: Option<Rejection>,
}

type Outcomes = BTreeMap<Place, Outcome>;

impl Check {
    pub fn new(
        surroundings: SearchPaths,
        serving: Vec<Statement>,
        incoming: Vec<Statement>,
    ) -> Self {
        let mut by_sql = BTreeMap::<String, KnownStatement>::new();
        for (statements, is_incoming) in [(serving, false), (incoming, true)] {
            for Statement { sql, origin } in statements {
                let known = by_sql.entry(sql).or_default();
                known.is_serving |= !is_incoming;
                known.is_incoming |= is_incoming;
                match origin {
                    Origin::Listed(source) => known.source = Some(source),
                    Origin::Recorded { schema, columns } => {
                        known.ran_in.insert(schema);
                        if is_incoming {
                            known.recorded_columns = columns;
                        }
                    }
                }
            }
        }
        Self { surroundings, by_sql }
    }

    pub fn statement_count(&self) -> usize {
        self.by_sql.len()
    }

    /// Notes how the serving version's statements fare before any migration.
    pub async fn note_schema(&mut self, client: &Client) -> Result<()> {
        let mut outcomes = self.describe_all(client, |known| known.is_serving).await?;
        for (text, known) in &mut self.by_sql {
            known.before = outcomes.remove(text).unwrap_or_default();
        }
        Ok(())
    }

    /// Tries the listed statements in another of the component's databases, since a listing does
    /// not say which database a statement is for.
    pub async fn note_other_database(&mut self, name: &str, nodes: &[Endpoint]) {
        let is_in_doubt = |known: &KnownStatement| known.is_incoming && known.ran_in.is_empty();
        if !self.by_sql.values().any(is_in_doubt) {
            return;
        }
        let mut described = None;
        for node in nodes {
            let describing = async {
                let connection = connect(node).await?;
                connection.client.batch_execute("BEGIN").await?;
                let outcomes = self.describe_all(&connection.client, is_in_doubt).await?;
                connection.client.batch_execute("DEALLOCATE ALL; ROLLBACK").await?;
                anyhow::Ok(outcomes)
            };
            if let Ok(Ok(outcomes)) = tokio::time::timeout(describe::TIMEOUT, describing).await {
                described = Some(outcomes);
                break;
            }
        }
        for (text, known) in self.by_sql.iter_mut().filter(|(_, known)| is_in_doubt(known)) {
            let meant_elsewhere = match described.as_ref().and_then(|outcomes| outcomes.get(text)) {
                Some(outcomes) if !outcomes.values().any(Result::is_ok) => {
                    let mut rejections =
                        outcomes.values().filter_map(|outcome| outcome.as_ref().err());
                    if let Some(rejection) = rejections.find(|rejection| {
                        rejection.kind() == FindingKind::Broken
                            && rejection.code != SqlState::UNDEFINED_TABLE
                    }) {
                        let message = format!("in the database {name}, {}", rejection.message);
                        known.rejection_elsewhere =
                            Some(Rejection { message, ..rejection.clone() });
                    }
                    continue;
                }
                Some(_) => format!("it is taken to be for the database {name}, where it works"),
                None => format!("it may be for the database {name}, which cannot be reached"),
            };
            known.meant_elsewhere = Some(meant_elsewhere);
        }
    }

    /// What is wrong on the schema as it now is, the worst first.
    pub async fn findings(&self, client: &Client) -> Result<Vec<Finding>> {
        self.findings_for(client, |_| true).await
    }

    /// Fails if a commit now would break the version that is being served.
    pub(crate) async fn check_serving(&self, client: &Client) -> Result<()> {
        let findings = self.findings_for(client, |known| known.is_serving).await?;
        Ok(StrictRefusal::unless_clear(&findings)?)
    }

    async fn findings_for(
        &self,
        client: &Client,
        is_wanted: impl Fn(&KnownStatement) -> bool,
    ) -> Result<Vec<Finding>> {
        let outcomes = self.describe_all(client, is_wanted).await?;
        let mut skip_reasons = SkipReasons::default();
        if outcomes.values().flat_map(Outcomes::values).any(Result::is_err) {
            let texts: Vec<_> = self.by_sql.keys().collect();
            skip_reasons = SkipReasons::gather(client, &self.surroundings, &texts).await?;
        }
        let findings = outcomes.iter().filter_map(|(text, after)| {
            let known = &self.by_sql[text];
            let skip_reason = |rejection: &Rejection| {
                skip_reasons.find(text, rejection).or(known.meant_elsewhere.clone())
            };
            let finding = known.finding(text, after, skip_reason)?;
            Some(finding.of_version(known.is_serving, known.is_incoming))
        });
        let mut findings: Vec<_> = findings.collect();
        findings.sort_by(|a, b| (a.kind, &a.file, a.line).cmp(&(b.kind, &b.file, b.line)));
        Ok(findings)
    }

    async fn describe_all(
        &self,
        client: &Client,
        is_wanted: impl Fn(&KnownStatement) -> bool,
    ) -> Result<BTreeMap<String, Outcomes>> {
        let wanted: Vec<_> = self.by_sql.iter().filter(|(_, known)| is_wanted(known)).collect();
        let mut described = BTreeMap::<String, Outcomes>::new();
        if wanted.is_empty() {
            return Ok(described);
        }
        let places = self.surroundings.places(client).await?;
        let mut by_place = BTreeMap::<Place, Vec<&str>>::new();
        for (text, known) in wanted {
            let earlier = known.ran_in.iter().chain(known.before.keys());
            for place in places.to_try(earlier, known.source.is_some()) {
                by_place.entry(place).or_default().push(text);
            }
        }
        let groups = by_place.iter().map(|(place, texts)| (places.search_path(place), &texts[..]));
        let mut outcomes = describe::all(client, groups.collect()).await?.into_iter();
        for (place, texts) in &by_place {
            for (text, outcome) in texts.iter().zip(&mut outcomes) {
                described.entry((*text).to_owned()).or_default().insert(place.clone(), outcome);
            }
        }
        Ok(described)
    }
}

impl KnownStatement {
    fn finding(
        &self,
        text: &str,
        after: &Outcomes,
        skip_reason: impl Fn(&Rejection) -> Option<String>,
    ) -> Option<Finding> {
        let finding = |kind, message: &str| Finding::new(kind, text, self.source.as_ref(), message);
        let rejected = |rejection: &Rejection| {
            finding(rejection.kind(), &rejection.message)
                .explained_by(rejection, self.source.as_ref())
        };
        let changed = |old: &Description, new| {
            changes::between(old, new).map(|(kind, message)| finding(kind, &message))
        };
        let had_worked: Vec<_> = after
            .iter()
            .filter_map(|(place, now)| Some((place, self.before.get(place)?.as_ref().ok()?, now)))
            .collect();
        if !had_worked.is_empty() {
            let found = had_worked.into_iter().filter_map(|(place, old, now)| {
                let found = now
                    .as_ref()
                    .map_or_else(|rejection| Some(rejected(rejection)), |new| changed(old, new));
                Some(Finding { schema: place.clone(), ..found? })
            });
            return found.min_by_key(|found| found.kind);
        }
        if let Some(new) = after.values().flatten().next() {
            let columns = self.recorded_columns.as_ref()?.iter();
            let columns = columns.map(|(name, ty)| (name.clone(), ValueType::named(ty)));
            let old = Description { columns: columns.collect(), ..new.clone() };
            return changed(&old, new);
        }
        // Prefer any other error to a missing table, which may only mean the wrong schema.
        let (place, rejection) = after
            .iter()
            .filter_map(|(place, outcome)| Some((place, outcome.as_ref().err()?)))
            .min_by_key(|(_, rejection)| rejection.code == SqlState::UNDEFINED_TABLE)?;
        let elsewhere = self
            .rejection_elsewhere
            .as_ref()
            .filter(|_| rejection.code == SqlState::UNDEFINED_TABLE);
        let found = Finding { schema: place.clone(), ..rejected(elsewhere.unwrap_or(rejection)) };
        let was_broken = self.is_serving
            && self.before.values().all(|old| {
                old.as_ref().is_err_and(|rejection| rejection.kind() != FindingKind::Unchecked)
            });
        let skip_reason =
            skip_reason(rejection).or(was_broken.then(|| "it was broken already".to_owned()));
        Some(match skip_reason.filter(|_| found.kind == FindingKind::Broken) {
            Some(skip_reason) => {
                Finding { kind: FindingKind::Skipped, hint: Some(skip_reason), ..found }
            }
            None => found,
        })
    }
}
