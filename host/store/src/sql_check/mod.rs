//! Finds the statements that a schema breaks, by having the server parse and describe them.
//!
//! None is ever executed, as the role that guests use can write the recorded ones.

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

use self::describe::{Description, Outcome, Rejection};
pub use self::finding::{Finding, Kind, Unsafe};
use self::listing::Source;
pub use self::listing::listed;
use self::places::Place;
pub use self::places::Surroundings;
use self::skip_reasons::SkipReasons;
use txhost_pg::cluster::{Endpoint, connect};

/// Each column's name and type.
pub type Columns = Vec<(String, String)>;

pub struct Statement {
    pub sql: String,
    pub origin: Origin,
}

pub enum Origin {
    Listed(Source),
    /// A host has run it, in this tenant's schema. It has no columns if nothing read them.
    Recorded {
        schema: Place,
        columns: Option<Columns>,
    },
}

/// The statements of the version that is being served, and of the one that is to be.
pub struct Check {
    surroundings: Surroundings,
    cases: BTreeMap<String, Case>,
}

/// All that is known of one text.
#[derive(Default)]
struct Case {
    is_serving: bool,
    is_incoming: bool,
    source: Option<Source>,
    ran_in: BTreeSet<Place>,
    /// What the incoming version got when it last served.
    recorded_columns: Option<Columns>,
    /// On the schema as it was.
    before: Outcomes,
    /// Why it may be meant for another database.
    alibi: Option<String>,
    /// Why it fails in another database, which has its tables.
    rejection_elsewhere: Option<Rejection>,
}

type Outcomes = BTreeMap<Place, Outcome>;

impl Check {
    pub fn new(
        surroundings: Surroundings,
        serving: Vec<Statement>,
        incoming: Vec<Statement>,
    ) -> Self {
        let mut cases = BTreeMap::<String, Case>::new();
        for (statements, is_incoming) in [(serving, false), (incoming, true)] {
            for Statement { sql, origin } in statements {
                let case = cases.entry(sql).or_default();
                case.is_serving |= !is_incoming;
                case.is_incoming |= is_incoming;
                match origin {
                    Origin::Listed(source) => case.source = Some(source),
                    Origin::Recorded { schema, columns } => {
                        case.ran_in.insert(schema);
                        if is_incoming {
                            case.recorded_columns = columns;
                        }
                    }
                }
            }
        }
        Self { surroundings, cases }
    }

    pub fn statement_count(&self) -> usize {
        self.cases.len()
    }

    /// Notes how the serving statements fare before any migration. Here and below, `client` is in a transaction.
    pub async fn note_schema(&mut self, client: &Client) -> Result<()> {
        let mut outcomes = self.survey(client, |case| case.is_serving).await?;
        for (text, case) in &mut self.cases {
            case.before = outcomes.remove(text).unwrap_or_default();
        }
        Ok(())
    }

    /// A listed statement does not say which of the component's databases it is for.
    pub async fn note_other_database(&mut self, name: &str, nodes: &[Endpoint]) {
        let is_in_doubt = |case: &Case| case.is_incoming && case.ran_in.is_empty();
        if !self.cases.values().any(is_in_doubt) {
            return;
        }
        let mut surveyed = None;
        for node in nodes {
            let surveying = async {
                let link = connect(node).await?;
                link.client.batch_execute("BEGIN").await?;
                let outcomes = self.survey(&link.client, is_in_doubt).await?;
                link.client.batch_execute("DEALLOCATE ALL; ROLLBACK").await?;
                anyhow::Ok(outcomes)
            };
            if let Ok(Ok(outcomes)) = tokio::time::timeout(describe::PATIENCE, surveying).await {
                surveyed = Some(outcomes);
                break;
            }
        }
        for (text, case) in self.cases.iter_mut().filter(|(_, case)| is_in_doubt(case)) {
            let alibi = match surveyed.as_ref().and_then(|outcomes| outcomes.get(text)) {
                Some(outcomes) if !outcomes.values().any(Result::is_ok) => {
                    let mut rejections =
                        outcomes.values().filter_map(|outcome| outcome.as_ref().err());
                    if let Some(no) = rejections.find(|no| {
                        no.kind() == Kind::Broken && no.code != SqlState::UNDEFINED_TABLE
                    }) {
                        let message = format!("in the database {name}, {}", no.message);
                        case.rejection_elsewhere = Some(Rejection { message, ..no.clone() });
                    }
                    continue;
                }
                Some(_) => format!("it is taken to be for the database {name}, where it works"),
                None => format!("it may be for the database {name}, which cannot be reached"),
            };
            case.alibi = Some(alibi);
        }
    }

    /// What is wrong on the schema as it now is, the worst first.
    pub async fn findings(&self, client: &Client) -> Result<Vec<Finding>> {
        self.judge_all(client, |_| true).await
    }

    /// Fails if a commit now would break the version that is being served.
    pub async fn protect_serving(&self, client: &Client) -> Result<()> {
        let findings = self.judge_all(client, |case| case.is_serving).await?;
        Ok(Unsafe::unless_clear(&findings)?)
    }

    async fn judge_all(
        &self,
        client: &Client,
        is_wanted: impl Fn(&Case) -> bool,
    ) -> Result<Vec<Finding>> {
        let outcomes = self.survey(client, is_wanted).await?;
        let mut skip_reasons = SkipReasons::default();
        if outcomes.values().flat_map(Outcomes::values).any(Result::is_err) {
            let texts: Vec<_> = self.cases.keys().collect();
            skip_reasons = SkipReasons::gather(client, &self.surroundings, &texts).await?;
        }
        let judged = outcomes.iter().filter_map(|(text, after)| {
            let case = &self.cases[text];
            let excuse =
                |rejection: &Rejection| skip_reasons.find(text, rejection).or(case.alibi.clone());
            let finding = case.judge(text, after, excuse)?;
            Some(finding.of_version(case.is_serving, case.is_incoming))
        });
        let mut findings: Vec<_> = judged.collect();
        findings.sort_by(|a, b| (a.kind, &a.file, a.line).cmp(&(b.kind, &b.file, b.line)));
        Ok(findings)
    }

    async fn survey(
        &self,
        client: &Client,
        is_wanted: impl Fn(&Case) -> bool,
    ) -> Result<BTreeMap<String, Outcomes>> {
        let wanted: Vec<_> = self.cases.iter().filter(|(_, case)| is_wanted(case)).collect();
        let mut surveyed = BTreeMap::<String, Outcomes>::new();
        if wanted.is_empty() {
            return Ok(surveyed);
        }
        let map = self.surroundings.map(client).await?;
        let mut by_place = BTreeMap::<Place, Vec<&str>>::new();
        for (text, case) in wanted {
            let earlier = case.ran_in.iter().chain(case.before.keys());
            for place in map.places(earlier, case.source.is_some()) {
                by_place.entry(place).or_default().push(text);
            }
        }
        let groups = by_place.iter().map(|(place, texts)| (map.search_path(place), &texts[..]));
        let mut outcomes = describe::all(client, groups.collect()).await?.into_iter();
        for (place, texts) in &by_place {
            for (text, outcome) in texts.iter().zip(&mut outcomes) {
                surveyed.entry((*text).to_owned()).or_default().insert(place.clone(), outcome);
            }
        }
        Ok(surveyed)
    }
}

impl Case {
    fn judge(
        &self,
        text: &str,
        after: &Outcomes,
        excuse: impl Fn(&Rejection) -> Option<String>,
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
                let found =
                    now.as_ref().map_or_else(|no| Some(rejected(no)), |new| changed(old, new));
                Some(Finding { schema: place.clone(), ..found? })
            });
            return found.min_by_key(|found| found.kind);
        }
        if let Some(new) = after.values().flatten().next() {
            let columns = self.recorded_columns.as_ref()?.iter();
            let columns = columns.map(|(name, ty)| (name.clone(), changes::ValueType::named(ty)));
            let old = Description { columns: columns.collect(), ..new.clone() };
            return changed(&old, new);
        }
        // In the wrong schema it only lacks its tables.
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
            && self
                .before
                .values()
                .all(|old| old.as_ref().is_err_and(|no| no.kind() != Kind::Unchecked));
        let excuse = excuse(rejection).or(was_broken.then(|| "it was broken already".to_owned()));
        Some(match excuse.filter(|_| found.kind == Kind::Broken) {
            Some(excuse) => Finding { kind: Kind::Skipped, hint: Some(excuse), ..found },
            None => found,
        })
    }
}
