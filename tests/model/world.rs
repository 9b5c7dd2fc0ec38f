//! A host and its servers, with lanes that each run one script at a time.

use std::fmt::Write;
use std::path::Path;
use std::time::Duration;

use txhost::postgres::Postgres;

use super::cutter::Cutter;
use super::script::{Database, Fault};
use super::tables::Tables;
use crate::{Host, PgBouncer, Project, guest};

pub const DEADLINE: Duration = Duration::from_millis(250);
const PLAIN_LANES: usize = 8;
const DEADLINE_LANES: usize = 10;
/// After a cut PgBouncer can take a third of a second to reconnect, so several such waits must overlap.
const CUT_LANES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Direct,
    Pooler,
    Replica,
}

/// The scripts that a lane takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Track {
    /// Hang-ups share these lanes' pools, so that what they leave behind meets other scripts.
    Plain,
    Deadline,
    /// Each such lane has pools of its own, so that a cut hits only its script.
    Cut,
}

impl Track {
    pub fn of(fault: Option<Fault>) -> Self {
        match fault {
            None | Some(Fault::HangUp { .. }) => Self::Plain,
            Some(Fault::Deadline) => Self::Deadline,
            Some(Fault::Cut(_)) => Self::Cut,
        }
    }
}

pub struct Lane {
    pub track: Track,
    /// Ends the names of the lane's component and databases.
    pub suffix: String,
    pub after_host: Option<Cutter>,
    pub behind_pooler: Option<Cutter>,
}

pub struct World {
    pub kind: Kind,
    pub host: Host,
    pub lanes: Vec<Lane>,
    pub tables: Tables,
    _project: Project,
    _pooler: Option<PgBouncer>,
    _replica: Option<Postgres>,
    _master: Postgres,
}

impl World {
    pub async fn start(program: &Path, kind: Kind) -> Self {
        let master = Postgres::temporary().unwrap();
        let lane = |track, suffix: &str| Lane {
            track,
            suffix: suffix.into(),
            after_host: None,
            behind_pooler: None,
        };
        let mut lanes: Vec<_> = (0..PLAIN_LANES).map(|_| lane(Track::Plain, "")).collect();
        lanes.extend((0..DEADLINE_LANES).map(|_| lane(Track::Deadline, "_late")));
        lanes.extend((0..CUT_LANES).map(|index| lane(Track::Cut, &format!("_cut{index}"))));
        let tables = Tables::create(&master, lanes.len()).await;
        let replica = (kind == Kind::Replica).then(|| master.replica().unwrap());
        let pooler = match kind {
            Kind::Pooler => Some(start_pooler(&master, &mut lanes).await),
            _ => None,
        };
        let port = pooler.as_ref().map_or(master.port(), |pooler| pooler.port);
        for lane in lanes.iter_mut().filter(|lane| lane.track == Track::Cut) {
            lane.after_host = Some(Cutter::start(port).await);
        }

        let mut config = String::from("[log]\ninvocations = false\n");
        for lane in distinct(&lanes) {
            let port = lane.after_host.as_ref().map_or(port, |cutter| cutter.port);
            for name in Database::ALL.map(Database::name) {
                let alias = format!("{name}{}", lane.suffix);
                let url = master.url(if pooler.is_some() { &alias } else { name });
                let url = url.replace(&format!(":{}/", master.port()), &format!(":{port}/"));
                let replicas = Vec::from_iter(replica.iter().map(|replica| replica.url(name)));
                let commit_timeout = if lane.track == Track::Deadline { "200ms" } else { "60s" };
                let _ = write!(
                    config,
                    "[database.{alias}]\nmaster = '{url}?sslmode=disable'\nreplicas = {replicas:?}\npooler = {}\n\
                     commit_timeout = '{commit_timeout}'\npool_size = 48\njob_workers = 0\nacquire_timeout = '60s'\n\
                     probe_interval = '1s'\nprobe_timeout = '60s'\n",
                    pooler.is_some()
                );
            }
            let (suffix, source) = (&lane.suffix, guest("tests/guests/script"));
            let timeout = if lane.track == Track::Deadline { DEADLINE.as_millis() } else { 60_000 };
            let _ = write!(
                config,
                "[component.script{suffix}]\nsource = {source:?}\nroute = '/script{suffix}'\ntimeout = '{timeout}ms'\n\
                 databases = ['main{suffix}', 'other{suffix}']\nschemas = ['tenant_*']\nretries = 25\nmax_sessions = 100\n"
            );
        }
        let mut project = Project::new(program, &config);
        project.env.push(("TXHOST_OWNER_URL".into(), master.url(Database::Main.name())));
        project.succeeds(&["migrate", "script"]).await;
        let host = project.serve().await;
        Self {
            kind,
            host,
            lanes,
            tables,
            _project: project,
            _pooler: pooler,
            _replica: replica,
            _master: master,
        }
    }
}

/// One lane for each component.
fn distinct(lanes: &[Lane]) -> impl Iterator<Item = &Lane> {
    lanes.chunk_by(|one, next| one.suffix == next.suffix).map(|same| &same[0])
}

async fn start_pooler(master: &Postgres, lanes: &mut [Lane]) -> PgBouncer {
    for lane in lanes.iter_mut().filter(|lane| lane.track == Track::Cut) {
        lane.behind_pooler = Some(Cutter::start(master.port()).await);
    }
    let mut databases = Vec::new();
    for lane in distinct(lanes) {
        let port = lane.behind_pooler.as_ref().map_or(master.port(), |cutter| cutter.port);
        for name in Database::ALL.map(Database::name) {
            let url =
                master.url(name).replace(&format!(":{}/", master.port()), &format!(":{port}/"));
            databases.push((format!("{name}{}", lane.suffix), url));
        }
    }
    PgBouncer::start(&databases, "default_pool_size = 50\nmax_client_conn = 500").await
}
