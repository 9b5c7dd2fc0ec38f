//! A component that is compiled and linked, ready to instantiate.

use std::sync::Arc;

use wasmparser::{BinaryReader, CustomSectionReader};
use wasmtime::Engine;
use wasmtime::component::{Component, InstancePre, Linker};
use wasmtime_wasi_http::p2::bindings::ProxyIndices;

use super::app::{LoadSettings, Loaded};
use super::bindings::jobs::JobsIndices;
use super::bindings::requests::RequestsIndices;
use super::files::{self, Files};
use super::image::{self, Image, Layout, MEMORY_MODULE, MemoryModule, Rewritten};
use super::state::GuestState;

/// Why a file cannot be served.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ProgramError {
    #[error(
        "this is not a WebAssembly component; name the .wasm file that the guest's build produced"
    )]
    NotWasm,
    #[error("this is a core module, not a component; build it for the wasm32-wasip2 target")]
    CoreModule,
    #[error("this is not a valid component; build it again ({0:#})")]
    Invalid(wasmtime::Error),
    #[error("it is larger than an instance of this host can be ({0:#})")]
    TooLarge(wasmtime::Error),
    #[error(
        "it needs an import that this host lacks; remove the import, or upgrade txhost ({0:#})"
    )]
    Import(wasmtime::Error),
    #[error(
        "it does not export wasi:http/incoming-handler 0.2; mark its handler with #[txhost_sdk::main] ({0:#})"
    )]
    Export(wasmtime::Error),
    #[error("the files in it cannot be used: {0:#}")]
    Files(anyhow::Error),
}

/// A component's machine code.
pub(super) struct Code {
    component: Component,
    /// If it has been rewritten for images: its layout, and the memory that it was built with. If
    /// not: why, unless it has no export that loads an app.
    pub rewritten: Result<(Layout, MemoryModule), Option<String>>,
}

impl Code {
    pub fn compile(engine: &Engine, wasm: &[u8]) -> Result<Self, ProgramError> {
        let obstacle = match Self::compile_for_images(engine, wasm) {
            Ok(Some(code)) => return Ok(code),
            Ok(None) => None,
            Err(error) => Some(format!("{error:#}")),
        };
        match Component::new(engine, wasm) {
            Ok(component) => Ok(Self { component, rewritten: Err(obstacle) }),
            // wasmtime has no type of error for a component that only the slots' limits refuse.
            Err(error) if format!("{error:#}").contains("pooling allocator") => {
                Err(ProgramError::TooLarge(error))
            }
            Err(error) => Err(ProgramError::Invalid(error)),
        }
    }

    fn compile_for_images(engine: &Engine, wasm: &[u8]) -> anyhow::Result<Option<Self>> {
        let Some(Rewritten { wasm, memory, layout }) = image::rewrite(wasm)? else {
            return Ok(None);
        };
        let memory = MemoryModule::new(engine, memory, layout.max_pages)?;
        Ok(Some(Self { component: Component::new(engine, wasm)?, rewritten: Ok((layout, memory)) }))
    }

    fn link(
        &self,
        linker: &Linker<GuestState>,
        memory: Option<&MemoryModule>,
    ) -> wasmtime::Result<InstancePre<GuestState>> {
        let mut linker = linker.clone();
        if let Some(memory) = memory {
            let memory = memory.open(linker.engine())?;
            linker.root().module(MEMORY_MODULE, &memory)?;
        }
        linker.instantiate_pre(&self.component)
    }
}

/// A compiled and linked component, with its exports and files.
pub(crate) struct Program {
    linker: Arc<Linker<GuestState>>,
    pub(super) code: Arc<Code>,
    /// What an instance starts from if its app has no image.
    pub(super) unloaded: Image,
    pub(super) http: HttpExport,
    pub(super) jobs: Option<JobsIndices>,
    pub(super) files: Option<Arc<Files>>,
    /// Saves a reload, or the next test, from loading the app again.
    pub(super) last_load: tokio::sync::Mutex<Option<(LoadSettings, Loaded)>>,
}

/// The export that takes requests: txhost's `request-handler`, or else `wasi:http`.
pub(super) enum HttpExport {
    Whole(RequestsIndices),
    Wasi(ProxyIndices),
}

impl Program {
    /// Resolves the component's imports, and finds its exports.
    pub(super) fn link(
        linker: Arc<Linker<GuestState>>,
        code: Arc<Code>,
        files: Option<Arc<Files>>,
    ) -> Result<Self, ProgramError> {
        let (layout, memory) =
            code.rewritten.as_ref().ok().map(|(layout, memory)| (layout, memory)).unzip();
        let linked = code.link(&linker, memory).map_err(ProgramError::Import)?;
        let http = match RequestsIndices::new(&linked) {
            Ok(indices) => HttpExport::Whole(indices),
            Err(_) => HttpExport::Wasi(ProxyIndices::new(&linked).map_err(ProgramError::Export)?),
        };
        let jobs = JobsIndices::new(&linked).ok();
        let unloaded = Image::unloaded(linked, layout);
        Ok(Self { linker, code, unloaded, http, jobs, files, last_load: Default::default() })
    }

    /// Links the component again, with this memory.
    pub(super) fn link_with(
        &self,
        memory: &MemoryModule,
    ) -> wasmtime::Result<InstancePre<GuestState>> {
        self.code.link(&self.linker, Some(memory))
    }

    /// Whether the component exports `request-handler`, and not only `wasi:http`.
    pub fn takes_whole_requests(&self) -> bool {
        matches!(self.http, HttpExport::Whole(_))
    }
}

/// Splits a component into its code and its file archives. The code omits txhost's trailing
/// sections, so a change to the files alone needs no new machine code.
pub(super) fn split(wasm: &[u8]) -> (&[u8], Vec<&[u8]>) {
    const PREAMBLE: usize = 8;
    let mut reader = BinaryReader::new(wasm.get(PREAMBLE..).unwrap_or_default(), PREAMBLE);
    let (mut end_of_code, mut archives) = (PREAMBLE, Vec::new());
    while !reader.eof() {
        let (Ok(id), Ok(body)) = (reader.read_u8(), reader.read_reader()) else {
            return (wasm, archives);
        };
        match CustomSectionReader::new(body)
            .ok()
            .filter(|section| id == 0 && section.name().starts_with("txhost."))
        {
            Some(section) => {
                archives.extend((section.name() == files::SECTION).then(|| section.data()))
            }
            None => end_of_code = reader.original_position(),
        }
    }
    (wasm.get(..end_of_code).unwrap_or(wasm), archives)
}
