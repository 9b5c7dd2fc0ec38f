//! Probes every node of a database, and publishes what it finds.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use super::node::Node;
use super::probe::Prober;
use super::report::Report;
use super::role_detector::{NodeHealth, RoleDetector};
use super::{ClusterError, DatabaseSettings, Endpoint, Position};

const DISCOVERY_INTERVAL: Duration = Duration::from_secs(1);
const DISCOVERY_TIMEOUT: Duration = Duration::from_secs(10);
/// However many connections doubt the last probe.
const MIN_PAUSE: Duration = Duration::from_millis(50);
/// How long a pooler that has led to two servers is expected to do so again.
const BALANCER_MEMORY: Duration = Duration::from_secs(60);

/// A source of node addresses, for embedders whose nodes come and go.
///
/// It only says where the nodes are. The host probes them to find their roles.
pub trait Discovery: Send + Sync + 'static {
    /// Every node of the database. It is asked each second; on an error or with no node, the last answer stands.
    fn nodes(&self) -> Pin<Box<dyn Future<Output = anyhow::Result<Vec<Endpoint>>> + Send + '_>>;
}

/// A node as it was last seen.
#[derive(Clone)]
pub struct NodeStatus {
    pub node: Arc<Node>,
    pub health: NodeHealth,
    /// `None` while it is down.
    pub standby: Option<bool>,
    pub position: Position,
    pub lag: Duration,
    /// Names the node and the cause.
    pub problem: Option<String>,
    pub(super) report: Option<Report>,
}

impl NodeStatus {
    pub fn role(&self) -> &'static str {
        self.standby.map_or("unknown", |standby| if standby { "replica" } else { "master" })
    }
}

/// Empty until every node has been probed once, so that an old master cannot win by answering first.
#[derive(Default)]
pub struct View {
    pub nodes: Vec<NodeStatus>,
    pub(super) master_last_seen: Option<Instant>,
}

impl View {
    pub(super) fn status_of(&self, node: &Arc<Node>) -> Option<&NodeStatus> {
        self.nodes.iter().find(|status| Arc::ptr_eq(&status.node, node))
    }

    pub fn master(&self) -> Option<&NodeStatus> {
        self.nodes.iter().find(|status| status.health == NodeHealth::Master)
    }
}

pub(super) struct Topology {
    name: Arc<str>,
    settings: DatabaseSettings,
    state: Mutex<State>,
    pub view: watch::Sender<Arc<View>>,
}

struct State {
    members: Vec<Member>,
    judge: RoleDetector,
}

struct Member {
    node: Arc<Node>,
    answer: Option<Result<Report, ClusterError>>,
    /// When two probes in a row last reached different servers.
    changed_server: Option<Instant>,
    /// Its connections may hold transactions that write.
    was_master: bool,
    _probing: AbortOnDropHandle<()>,
}

impl Topology {
    /// `previous` is the same database before a reload, whose memory of the cluster carries over.
    pub fn start(name: Arc<str>, settings: DatabaseSettings, previous: Option<&Self>) -> Arc<Self> {
        let endpoints = [settings.master.as_slice(), &settings.replicas].concat();
        let is_listed = |member: &Member| {
            endpoints
                .iter()
                .any(|endpoint| endpoint.to_string() == member.node.endpoint().to_string())
        };
        let inherited = previous
            .map(|previous| previous.state.lock())
            .filter(|state| state.members.iter().any(is_listed));
        let state = State {
            members: Vec::new(),
            judge: inherited.map(|state| state.judge.clone()).unwrap_or_default(),
        };
        let topology = Arc::new(Self {
            name,
            settings,
            state: Mutex::new(state),
            view: watch::Sender::default(),
        });
        topology.set_nodes(endpoints);
        if let Some(discovery) = &topology.settings.discovery {
            tokio::spawn(keep_discovering(Arc::downgrade(&topology), discovery.0.clone()));
        }
        topology
    }

    fn set_nodes(self: &Arc<Self>, endpoints: Vec<Endpoint>) {
        let mut state = self.state.lock();
        let mut old = std::mem::take(&mut state.members);
        for endpoint in endpoints {
            // One URL that lists every host may well stand under both `master` and `replicas`.
            if state
                .members
                .iter()
                .any(|member| member.node.endpoint().to_string() == endpoint.to_string())
            {
                continue;
            }
            let known = old.extract_if(.., |member| *member.node.endpoint() == endpoint).next();
            state.members.push(known.unwrap_or_else(|| {
                let node = Node::new(endpoint, &self.settings);
                let probing = AbortOnDropHandle::new(tokio::spawn(keep_probing(
                    Arc::downgrade(self),
                    node.clone(),
                    self.settings.clone(),
                )));
                Member {
                    node,
                    answer: None,
                    changed_server: None,
                    was_master: false,
                    _probing: probing,
                }
            }));
        }
    }

    fn record(&self, node: &Arc<Node>, answer: Result<Report, ClusterError>) {
        let mut state = self.state.lock();
        let State { members, judge } = &mut *state;
        if let Some(member) = members.iter_mut().find(|member| Arc::ptr_eq(&member.node, node)) {
            if let (Some(Ok(old)), Ok(new)) = (&member.answer, &answer)
                && old.identity != new.identity
            {
                member.changed_server = Some(Instant::now());
            }
            member.answer = Some(answer);
        }
        let Some(answers) =
            members.iter().map(|member| member.answer.as_ref()).collect::<Option<Vec<_>>>()
        else {
            return;
        };
        let last_master = members.iter().position(|member| member.was_master);
        let masters = last_master.map_or(0..self.settings.master.len(), |index| index..index + 1);
        let verdicts = judge.assess(&answers, masters, self.settings.max_replica_lag);
        let sightings =
            members.iter().zip(answers).zip(verdicts).map(|((member, answer), (health, lag))| {
                // Behind a pooler no connection can be asked which server it has, so none is vouched for.
                let is_balanced = self.settings.pooler
                    && member.changed_server.is_some_and(|at| at.elapsed() < BALANCER_MEMORY);
                NodeStatus {
                    report: answer.as_ref().ok().cloned(),
                    node: member.node.clone(),
                    health,
                    standby: answer.as_ref().ok().map(|report| report.standby),
                    position: answer
                        .as_ref()
                        .ok()
                        .filter(|_| !is_balanced)
                        .map(|report| report.position)
                        .unwrap_or_default(),
                    lag,
                    problem: match answer {
                        Ok(_) => health
                            .problem()
                            .map(|problem| format!("{} {problem}", member.node.endpoint())),
                        Err(error) => Some(error.to_string()),
                    },
                }
            });
        let old = self.view.borrow().clone();
        let mut view = View { nodes: sightings.collect(), master_last_seen: old.master_last_seen };
        if view.master().is_some() {
            view.master_last_seen = Some(Instant::now());
        }
        for (member, new) in members.iter_mut().zip(&view.nodes) {
            self.follow_change(member, old.status_of(&new.node), new, view.master().is_some());
        }
        self.view.send_replace(Arc::new(view));
    }

    /// The standing of a server that the probes have not seen.
    pub fn judge(&self, report: &Report) -> NodeHealth {
        self.state.lock().judge.judge(report, self.settings.max_replica_lag).0
    }

    fn follow_change(
        &self,
        member: &mut Member,
        old: Option<&NodeStatus>,
        new: &NodeStatus,
        has_master: bool,
    ) {
        let is_master = new.health == NodeHealth::Master;
        // A master that is only slow keeps its transactions until another node has taken over.
        let deposed =
            member.was_master && !is_master && (has_master || new.health != NodeHealth::Down);
        let readable = |status: &NodeStatus| {
            matches!(status.health, NodeHealth::Replica | NodeHealth::Lagging)
        };
        let server = |status: &NodeStatus| status.report.as_ref().map(|report| report.identity);
        let is_another_master =
            is_master && old.and_then(server).is_some_and(|old| Some(old) != server(new));
        if deposed
            || (old.is_some_and(readable) && !readable(new))
            || (is_another_master && !self.settings.pooler)
        {
            member.node.retire_connections();
        } else if is_master && (is_another_master || old.is_none_or(|old| old.report.is_none())) {
            // Types may have other numbers there.
            member.node.forget_plans();
        }
        member.was_master = is_master || (member.was_master && !deposed);
        match &new.problem {
            _ if old.is_some_and(|old| old.health == new.health) => {}
            Some(problem) => tracing::warn!(database = %self.name, "{problem}"),
            None => {
                tracing::info!(database = %self.name, "{} is {}", new.node.endpoint(), if is_master { "the master" } else { "a replica" })
            }
        }
    }
}

async fn keep_probing(topology: Weak<Topology>, node: Arc<Node>, settings: DatabaseSettings) {
    let (mut prober, mut master, mut is_doubted) =
        (Prober::new(node.clone(), &settings), None, false);
    loop {
        let answer = prober.probe(master, is_doubted).await;
        let Some(topology) = topology.upgrade() else { return };
        topology.record(&node, answer);
        master = topology.view.borrow().master().map(|master| master.node.clone());
        drop(topology);
        let pause = MIN_PAUSE.min(settings.probe_interval);
        tokio::time::sleep(pause).await;
        is_doubted = tokio::time::timeout(settings.probe_interval - pause, node.doubted.notified())
            .await
            .is_ok();
    }
}

async fn keep_discovering(topology: Weak<Topology>, discovery: Arc<dyn Discovery>) {
    loop {
        let found = tokio::time::timeout(DISCOVERY_TIMEOUT, discovery.nodes()).await;
        match (topology.upgrade(), found.map_err(anyhow::Error::from).flatten()) {
            (None, _) => return,
            (Some(_), Ok(endpoints)) if endpoints.is_empty() => {}
            (Some(topology), Ok(endpoints)) => topology.set_nodes(endpoints),
            (Some(topology), Err(error)) => {
                tracing::warn!(database = %topology.name, "discovery failed: {error:#}")
            }
        }
        tokio::time::sleep(DISCOVERY_INTERVAL).await;
    }
}
