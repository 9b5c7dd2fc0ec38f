//! A program that has been loaded with one config, and from which instances are made.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context as _, anyhow, ensure};
use txhost_session::{Context, Scope};

use super::image::{self, Image, LoadError};
use super::pool::{Dropped, Place};
use super::{Guest, Program};
use crate::config::ComponentConfig;

const LOAD_TIMEOUT: Duration = Duration::from_secs(30);
/// An instance of this size is an interpreter's, in practice.
const LARGE_BYTES: usize = 8 << 20;

/// A component's app, ready to serve.
pub(crate) struct App {
    pub name: Arc<str>,
    pub(super) program: Arc<Program>,
    pub(super) config: Arc<ComponentConfig>,
    pub(super) loaded: Loaded,
    /// A bit for each reason to drop an instance that the log has named.
    reported: AtomicU16,
}

/// What loading a program with a config has shown.
#[derive(Clone, Default)]
pub(super) struct Loaded {
    pub image: Option<Arc<Image>>,
    jobs: Vec<String>,
    /// The memory of an instance that has not served yet.
    pub bytes: usize,
}

/// The keys of a config that a load can depend on.
#[derive(PartialEq)]
pub(super) struct LoadSettings {
    env: Vec<(String, String)>,
    memory: usize,
    image: bool,
}

impl App {
    /// Runs the app's own start-up code, unless this program has last been loaded with the same
    /// settings. Fails if that code does.
    pub async fn load(
        name: &str,
        program: &Arc<Program>,
        config: &Arc<ComponentConfig>,
    ) -> anyhow::Result<Arc<Self>> {
        let app = |loaded| {
            let (program, config) = (program.clone(), config.clone());
            Arc::new(Self { name: name.into(), program, config, loaded, reported: 0.into() })
        };
        let settings =
            LoadSettings { env: config.env.clone(), memory: config.memory, image: config.image };
        let mut last_load = program.last_load.lock().await;
        if let Some((_, loaded)) = last_load.as_ref().filter(|(last, _)| *last == settings) {
            return Ok(app(loaded.clone()));
        }

        let (image, obstacle) = match app(Loaded::default()).make_image().await? {
            Ok(image) => (Some(Arc::new(image)), None),
            Err(obstacle) => (None, obstacle),
        };
        let unmeasured = app(Loaded { image: image.clone(), ..Loaded::default() });
        let (jobs, bytes) = unmeasured.try_instance().await?;
        let old_sdk = || {
            let is_slow = image.is_none() && config.image && bytes >= LARGE_BYTES;
            is_slow.then(|| "it exports no `preload`; build it with the current SDK".to_owned())
        };
        if let Some(cause) = obstacle.or_else(old_sdk) {
            tracing::warn!(component = %name, cause, "no image, so each instance loads the app");
        }
        let loaded = Loaded { image, jobs, bytes };
        *last_load = Some((settings, loaded.clone()));
        Ok(app(loaded))
    }

    /// The inner error is why there is no image, if the app would gain from one.
    async fn make_image(self: Arc<Self>) -> anyhow::Result<Result<Image, Option<String>>> {
        let rewritten = match &self.program.code.rewritten {
            Ok(rewritten) => rewritten,
            Err(obstacle) => return Ok(Err(obstacle.clone().filter(|_| self.config.image))),
        };
        let mut guest = self.guest_without_databases();
        let loading = tokio::time::timeout(LOAD_TIMEOUT, image::load(&mut guest, rewritten));
        match loading.await.with_context(|| format!("it did not load within {LOAD_TIMEOUT:?}"))? {
            // Without an image, the load has still shown that the app can start.
            Ok(_) | Err(LoadError::NoImage(_)) if !self.config.image => Ok(Err(None)),
            Ok(image) => Ok(Ok(image)),
            Err(LoadError::NoImage(obstacle)) => Ok(Err(Some(obstacle))),
            Err(LoadError::Failed(trap)) => Err(start_failure(&guest, &trap)),
        }
    }

    /// Starts an instance as an invocation would. Returns the names of its jobs, and its size.
    async fn try_instance(self: &Arc<Self>) -> anyhow::Result<(Vec<String>, usize)> {
        let mut guest = self.guest_without_databases();
        let names = tokio::time::timeout(LOAD_TIMEOUT, guest.job_names()).await;
        let names = names.context("it never named its jobs")?;
        let names = names.map_err(|trap| start_failure(&guest, &trap))?;
        let is_plain =
            |name: &String| (1..=128).contains(&name.len()) && !name.contains(char::is_control);
        ensure!(
            names.len() <= 1000 && names.iter().all(is_plain),
            "it may have 1,000 jobs, each named with 1 to 128 bytes of printable text"
        );
        Ok((names, guest.store.data().memory.used()))
    }

    fn guest_without_databases(self: &Arc<Self>) -> Guest {
        let scope = Scope::without_databases(self.name.clone(), self.config.limits.clone());
        Guest::new(Place::outside_pool(self.clone()), Context::root(scope), Default::default())
    }

    /// The jobs that the app handles.
    pub fn jobs(&self) -> &[String] {
        &self.loaded.jobs
    }

    pub fn has_image(&self) -> bool {
        self.loaded.image.is_some()
    }

    /// Whether its instances are so large that they crowd each other out of the CPU's caches.
    pub fn has_large_instances(&self) -> bool {
        self.loaded.bytes >= LARGE_BYTES
    }

    /// Logs, once for each reason, that an instance ends before `reuse` would have it end.
    pub(super) fn report_not_kept(&self, reason: Dropped) {
        let bit = 1 << reason as u16;
        if let Some(cause) = reason.explanation().filter(|_| self.config.reuse > 1)
            && self.reported.fetch_or(bit, Relaxed) & bit == 0
        {
            let (component, reason) = (&self.name, reason.name());
            tracing::warn!(%component, %reason, cause, "an instance is not kept, despite `reuse`");
        }
    }
}

fn start_failure(guest: &Guest, trap: &wasmtime::Error) -> anyhow::Error {
    let cause = guest.exit_message(trap).unwrap_or_else(|| trap.root_cause().to_string());
    anyhow!("it failed as it started: {cause}")
}
