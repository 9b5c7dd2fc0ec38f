//! `txhost run` and `txhost jobs`.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::builder::PossibleValuesParser;
use serde_json::value::RawValue;
use txhost_pg::cluster::HostConnection;
use txhost_store::format;
use txhost_store::jobs::{self, Changed, JobFilter, ListedJob, STATUSES};
use txhost_store::queue::Job;

use super::{ConfigFile, table};
use crate::invocation::{Host, LoadedConfig};
use crate::triggers;

const TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(super) struct ComponentArgs {
    /// The component, as the config names it
    name: String,
    #[command(flatten)]
    config: ConfigFile,
}

#[derive(clap::Args)]
pub(super) struct Run {
    #[command(flatten)]
    component: ComponentArgs,
    /// The job's name
    job: String,
    /// Its payload, as JSON
    #[arg(default_value = "null", allow_negative_numbers = true)]
    payload: String,
    /// Run it in this tenant's schema
    #[arg(long, value_name = "SCHEMA")]
    tenant: Option<String>,
}

impl Run {
    pub async fn run(self) -> Result<()> {
        let Self { component: ComponentArgs { name, config }, job, payload, tenant } = self;
        let mut config = config.load_or_join_dev()?;
        config.component(&name)?;
        config.components.retain(|other, _| *other == name);
        let host = Host::load(config, Default::default()).await?;
        let component = host.loaded.load().component(&name).cloned();
        let component = component.filter(|component| component.release.is_some());
        let component =
            component.with_context(|| format!("no version of {name} could be loaded"))?;
        component.grants.check_job(&job, &payload).map_err(|error| anyhow!("{error}"))?;
        let (payload, run_at) = (Some(payload), SystemTime::now());
        let job =
            Job { id: 0, name: job, payload, tenant, run_at, attempts: 1, follows_store: None };
        triggers::jobs::run(&host, &component, &job, None).await?;
        println!("{} committed", job.name);
        Ok(())
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Jobs {
    /// Show the oldest jobs
    List {
        #[command(flatten)]
        component: ComponentArgs,
        /// Only those in this state; the first three are the kinds of `waiting`
        #[arg(long, value_parser = states())]
        state: Option<String>,
        /// At most this many
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: u16,
        /// Print JSON, with the payloads
        #[arg(long)]
        json: bool,
        /// Whether a payload is a string in that, or JSON itself
        #[arg(long, value_enum, default_value = "text", requires = "json")]
        payloads: Payloads,
    },
    /// Give dead jobs their attempts anew
    Retry(JobSelection),
    /// Delete jobs that are dead or waiting
    Discard {
        #[command(flatten)]
        selection: JobSelection,
        /// Every waiting job of this name
        #[arg(long, value_name = "JOB", group = "jobs")]
        waiting: Option<String>,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Payloads {
    Text,
    Json,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("jobs").required(true))]
pub(super) struct JobSelection {
    #[command(flatten)]
    component: ComponentArgs,
    /// The jobs, as `txhost jobs list` numbers them
    #[arg(value_name = "ID", group = "jobs")]
    ids: Vec<i64>,
    /// Every dead job of the component
    #[arg(long, group = "jobs")]
    all: bool,
}

const WAITING: &[&str] = STATUSES.split_at(3).0;
const DEAD: &[&str] = &["dead"];

fn states() -> PossibleValuesParser {
    PossibleValuesParser::new(STATUSES.into_iter().chain(["waiting"]))
}

impl Jobs {
    pub async fn run(self) -> Result<()> {
        tokio::time::timeout(TIMEOUT, self.perform())
            .await
            .context("the database did not answer")?
    }

    async fn perform(self) -> Result<()> {
        match self {
            Self::List { component, state, limit, json, payloads } => {
                let statuses = match state.as_deref() {
                    None => STATUSES.into(),
                    Some("waiting") => WAITING.into(),
                    Some(status) => vec![status],
                };
                let link = component.connect().await?;
                link.accept_messages_of(txhost_pg::wire::MAX_MESSAGE_BYTES);
                let (name, max_payload) = (&component.name, json.then_some(i32::MAX));
                let jobs =
                    jobs::list(&link.client, name, &statuses, limit.into(), max_payload).await?;
                if json {
                    let jobs = jobs.into_iter().map(|job| WithPayload::new(job, payloads));
                    table::print_line(serde_json::to_string_pretty(
                        &jobs.collect::<Result<Vec<_>>>()?,
                    )?);
                } else if jobs.is_empty() {
                    println!("there are no such jobs");
                } else {
                    let heading = ["ID", "JOB", "STATE", "ATTEMPTS", "DUE", "TENANT", "LAST ERROR"];
                    table::print(heading, jobs.into_iter().map(row));
                }
                Ok(())
            }
            Self::Retry(selection) => {
                let link = selection.component.connect().await?;
                let changed = jobs::retry(&link.client, selection.among(DEAD)).await?;
                selection.report("retried", "dead", &changed)
            }
            Self::Discard { selection, waiting } => {
                let either = [WAITING, DEAD].concat();
                let (kind, statuses) = match (&waiting, selection.all) {
                    (Some(_), _) => ("waiting", WAITING),
                    (None, true) => ("dead", DEAD),
                    (None, false) => ("dead or waiting", &either[..]),
                };
                let choice = JobFilter { name: waiting.as_deref(), ..selection.among(statuses) };
                let link = selection.component.connect().await?;
                let changed = jobs::discard(&link.client, choice).await?;
                if let (Some(name), 0) = (&waiting, changed.count) {
                    bail!("{} has no waiting job named {name}", selection.component.name);
                }
                selection.report("discarded", kind, &changed)
            }
        }
    }
}

#[derive(serde::Serialize)]
struct WithPayload {
    #[serde(flatten)]
    job: ListedJob,
    payload: Box<RawValue>,
}

impl WithPayload {
    fn new(mut job: ListedJob, form: Payloads) -> Result<Self> {
        let text = &job.payload.take().unwrap_or_default();
        let payload = match form {
            Payloads::Text => serde_json::value::to_raw_value(text),
            Payloads::Json => serde_json::from_str(text),
        };
        Ok(Self {
            payload: payload.with_context(|| format!("the payload of job {}", job.id))?,
            job,
        })
    }
}

fn row(job: ListedJob) -> [String; 7] {
    [
        job.id.to_string(),
        job.name,
        job.status,
        job.attempts.to_string(),
        txhost_pg::text::timestamp(job.run_at),
        job.tenant.unwrap_or_default(),
        job.last_error.unwrap_or_default(),
    ]
}

impl ComponentArgs {
    async fn connect(&self) -> Result<HostConnection> {
        let loaded = LoadedConfig::connect(self.config.load_or_join_dev()?, None);
        let link = loaded.databases[loaded.config.first_database_of(&self.name)?]
            .connect_unpooled("operator")
            .await?;
        format::require(&link.client).await?;
        Ok(link)
    }
}

impl JobSelection {
    fn among<'a>(&'a self, statuses: &'a [&'a str]) -> JobFilter<'a> {
        let ids = (!self.ids.is_empty()).then_some(&self.ids[..]);
        JobFilter { component: &self.component.name, statuses, ids, name: None }
    }

    fn report(&self, done: &str, kind: &str, changed: &Changed) -> Result<()> {
        println!("{done} {} of the {kind} jobs", changed.count);
        let missing: Vec<_> = self.ids.iter().filter(|id| !changed.ids.contains(id)).collect();
        ensure!(
            missing.is_empty(),
            "{} has no {kind} job with the id {missing:?}; see `txhost jobs list`",
            self.component.name
        );
        Ok(())
    }
}
