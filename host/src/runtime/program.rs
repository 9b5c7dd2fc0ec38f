//! A component that is compiled and linked, ready to instantiate.

use std::sync::Arc;

use wasmparser::{BinaryReader, CustomSectionReader};
use wasmtime::component::{Component, InstancePre, Linker};
use wasmtime_wasi_http::p2::bindings::ProxyIndices;

use super::bindings::jobs::JobsIndices;
use super::bindings::requests::RequestsIndices;
use super::files::{self, Files};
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

/// A compiled and linked component, with its exports and files.
pub(crate) struct Program {
    pub(super) linked: InstancePre<GuestState>,
    pub(super) http: HttpExport,
    pub(super) jobs: Option<JobsIndices>,
    pub(super) files: Option<Arc<Files>>,
}

/// The export that takes requests: txhost's `request-handler`, or else `wasi:http`.
pub(super) enum HttpExport {
    Whole(RequestsIndices),
    Wasi(ProxyIndices),
}

impl Program {
    /// Resolves the component's imports, and finds its exports.
    pub(super) fn link(
        linker: &Linker<GuestState>,
        component: &Component,
        files: Option<Arc<Files>>,
    ) -> Result<Self, ProgramError> {
        let linked = linker.instantiate_pre(component).map_err(ProgramError::Import)?;
        let http = match RequestsIndices::new(&linked) {
            Ok(indices) => HttpExport::Whole(indices),
            Err(_) => HttpExport::Wasi(ProxyIndices::new(&linked).map_err(ProgramError::Export)?),
        };
        Ok(Self { jobs: JobsIndices::new(&linked).ok(), http, linked, files })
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
