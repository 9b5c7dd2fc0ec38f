//! Probes every node of a database, and publishes what it finds.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use super::node::Node;
use super::probe::Prober;
use super::report::Report;
use super::role_detector::{NodeHealth, RoleDetector};
use super::{ClusterError, DatabaseSettings, Discovery, Endpoint, Position};

const DISCOVERY_INTERVAL: Duration = Duration::from_secs(1);
const DISCOVERY_TIMEOUT: Duration = Duration::from_secs(10);
/// The shortest pause between two probes, however often an early probe is requested.
const MIN_PAUSE: Duration = Duration::from_millis(50);
/// How long a pooler counts as a load balancer after it has led to two different servers.
const BALANCER_MEMORY: Duration = Duration::from_secs(60);

/// A node as its last probe found it.
#[derive(Clone)]
pub struct NodeStatus {
    pub node: Arc<Node>,
    pub health: NodeHealth,
    /// Whether the server is in recovery. `None` while the node is down.
    pub standby: Option<bool>,
    pub position: Position,
    pub lag: Duration,
    /// Why the node is not healthy, with its address.
    pub problem: Option<String>,
    pub(super) report: Option<Report>,
}

impl NodeStatus {
    pub fn role(&self) -> &'static str {
        self.standby.map_or("unknown", |standby| if standby { "replica" } else { "master" })
    }
}

/// Every node's status. Empty until every node has been probed once, so that an old master cannot
/// win by answering first.
#[derive(Default)]
pub struct ClusterView {
    pub nodes: Vec<NodeStatus>,
    pub(super) master_last_seen: Option<Instant>,
}

impl ClusterView {
    pub(super) fn status_of(&self, node: &Arc<Node>) -> Option<&NodeStatus> {
        self.nodes.iter().find(|status| Arc::ptr_eq(&status.node, node))
    }

    pub fn master(&self) -> Option<&NodeStatus> {
        self.nodes.iter().find(|status| status.health == NodeHealth::Master)
    }
}

/// Runs a probing task for each node of a database, and publishes a new view after each probe.
pub(super) struct Topology {
    name: Arc<str>,
    settings: DatabaseSettings,
    state: Mutex<State>,
    pub view: watch::Sender<Arc<ClusterView>>,
}

struct State {
    members: Vec<Member>,
    detector: RoleDetector,
}

/// A node, with its latest probe and the task that probes it.
struct Member {
    node: Arc<Node>,
    answer: Option<Result<Report, ClusterError>>,
    /// When two probes in a row last reached different servers.
    changed_server: Option<Instant>,
    /// The node was last seen as the master, so its connections may hold transactions that write.
    was_master: bool,
    _probing: AbortOnDropHandle<()>,
}

impl Member {
    /// Compares the address alone, without the credentials.
    fn is_at(&self, endpoint: &Endpoint) -> bool {
        self.node.endpoint().to_string() == endpoint.to_string()
    }
}

impl Topology {
    /// Starts probing. `previous` is the same database before a reload, whose role detector carries
    /// over.
    pub fn start(name: Arc<str>, settings: DatabaseSettings, previous: Option<&Self>) -> Arc<Self> {
        let endpoints = [settings.master.as_slice(), &settings.replicas].concat();
        let is_listed = |member: &Member| endpoints.iter().any(|endpoint| member.is_at(endpoint));
        let inherited = previous
            .map(|previous| previous.state.lock())
            .filter(|state| state.members.iter().any(is_listed));
        let state = State {
            members: Vec::new(),
            detector: inherited.map(|state| state.detector.clone()).unwrap_or_default(),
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
            // One URL that lists every host may be given as both `master` and `replicas`.
            if state.members.iter().any(|member| member.is_at(&endpoint)) {
                continue;
            }
            let known = old.extract_if(.., |member| *member.node.endpoint() == endpoint).next();
            state.members.push(known.unwrap_or_else(|| {
                let node = Node::new(endpoint, &self.settings);
                let task = keep_probing(Arc::downgrade(self), node.clone(), self.settings.clone());
                let _probing = AbortOnDropHandle::new(tokio::spawn(task));
                Member { node, answer: None, changed_server: None, was_master: false, _probing }
            }));
        }
    }

    fn record(&self, node: &Arc<Node>, answer: Result<Report, ClusterError>) {
        let mut state = self.state.lock();
        let State { members, detector } = &mut *state;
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
        let assessments = detector.assess(&answers, masters, self.settings.max_replica_lag);
        let statuses = members.iter().zip(answers).zip(assessments).map(
            |((member, answer), (health, lag))| {
                // A pooler that balances between servers may give a session any of them, so the
                // node's position is reported as zero.
                let is_balanced = self.settings.pooler
                    && member.changed_server.is_some_and(|at| at.elapsed() < BALANCER_MEMORY);
                let report = answer.as_ref().ok();
                let position = report.filter(|_| !is_balanced).map(|report| report.position);
                NodeStatus {
                    report: report.cloned(),
                    node: member.node.clone(),
                    health,
                    standby: report.map(|report| report.standby),
                    position: position.unwrap_or_default(),
                    lag,
                    problem: match answer {
                        Ok(_) => health
                            .problem()
                            .map(|problem| format!("{} {problem}", member.node.endpoint())),
                        Err(error) => Some(error.to_string()),
                    },
                }
            },
        );
        let old = self.view.borrow().clone();
        let mut view =
            ClusterView { nodes: statuses.collect(), master_last_seen: old.master_last_seen };
        if view.master().is_some() {
            view.master_last_seen = Some(Instant::now());
        }
        for (member, new) in members.iter_mut().zip(&view.nodes) {
            self.apply_change(member, old.status_of(&new.node), new, view.master().is_some());
        }
        self.view.send_replace(Arc::new(view));
    }

    /// The health of a server that a pooled connection has reached, and the probes have not.
    pub fn health_of(&self, report: &Report) -> NodeHealth {
        self.state.lock().detector.health_of(report, self.settings.max_replica_lag).0
    }

    /// Retires the node's connections or plans if its new status requires that, and logs a change.
    fn apply_change(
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
            // Types may have other OIDs on this server.
            member.node.forget_plans();
        }
        member.was_master = is_master || (member.was_master && !deposed);
        let role = if is_master { "the master" } else { "a replica" };
        match &new.problem {
            _ if old.is_some_and(|old| old.health == new.health) => {}
            Some(problem) => tracing::warn!(database = %self.name, "{problem}"),
            None => tracing::info!(database = %self.name, "{} is {role}", new.node.endpoint()),
        }
    }
}

async fn keep_probing(topology: Weak<Topology>, node: Arc<Node>, settings: DatabaseSettings) {
    let (mut prober, mut master, mut must_reconnect) =
        (Prober::new(node.clone(), &settings), None, false);
    loop {
        let answer = prober.probe(master, must_reconnect).await;
        let Some(topology) = topology.upgrade() else { return };
        topology.record(&node, answer);
        master = topology.view.borrow().master().map(|master| master.node.clone());
        drop(topology);
        let pause = MIN_PAUSE.min(settings.probe_interval);
        tokio::time::sleep(pause).await;
        let rest = settings.probe_interval - pause;
        must_reconnect = tokio::time::timeout(rest, node.probe_now.notified()).await.is_ok();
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
