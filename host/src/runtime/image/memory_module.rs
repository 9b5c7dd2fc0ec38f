//! A core module that has only a memory, with given contents.

use wasm_encoder::{ConstExpr, DataSection, ExportKind, ExportSection, MemorySection, MemoryType};
use wasmtime::{Engine, Module, Result};

pub(super) const EXPORT: &str = "memory";
pub(super) const WASM_PAGE_BYTES: usize = 64 << 10;
/// Every image's memory fits this type, so one compilation of a component serves all of them.
pub(super) const ANY_MEMORY: MemoryType =
    MemoryType { minimum: 0, maximum: None, memory64: false, shared: false, page_size_log2: None };

const BLOCK_BYTES: usize = 4096;

/// Such a module, compiled.
pub(in crate::runtime) enum MemoryModule {
    /// A file in memory lets wasmtime map the very pages that it holds, in place of a second copy.
    #[cfg(target_os = "linux")]
    File(std::fs::File),
    Bytes(Vec<u8>),
}

impl MemoryModule {
    /// `contents` is the whole memory, in whole pages.
    pub fn new(engine: &Engine, contents: Vec<u8>, max_pages: Option<u64>) -> Result<Self> {
        // `Module::new` would write the contents to the code cache.
        let compiled = engine.precompile_module(&encode(contents, max_pages))?;
        #[cfg(target_os = "linux")]
        if let Ok(file) = memory_file(&compiled)
            && let file = Self::File(file)
            // A system may forbid mapping such a file.
            && file.open(engine).is_ok()
        {
            return Ok(file);
        }
        Ok(Self::Bytes(compiled))
    }

    pub fn of_zeros(engine: &Engine, bytes: usize) -> Result<Self> {
        Ok(Self::Bytes(engine.precompile_module(&without_data(bytes, None).finish())?))
    }

    /// Each call gives a module with slots of its own, which wasmtime clears when it is dropped.
    pub fn open(&self, engine: &Engine) -> Result<Module> {
        #[expect(unsafe_code)]
        // SAFETY: this process has compiled the module, and nothing else can write to the file.
        unsafe {
            match self {
                #[cfg(target_os = "linux")]
                Self::File(file) => Module::deserialize_open_file(engine, file.try_clone()?),
                Self::Bytes(compiled) => Module::deserialize(engine, compiled),
            }
        }
    }
}

fn without_data(bytes: usize, maximum: Option<u64>) -> wasm_encoder::Module {
    let minimum = bytes.div_ceil(WASM_PAGE_BYTES) as u64;
    let mut module = wasm_encoder::Module::new();
    module
        .section(MemorySection::new().memory(MemoryType { minimum, maximum, ..ANY_MEMORY }))
        .section(ExportSection::new().export(EXPORT, ExportKind::Memory, 0));
    module
}

fn encode(contents: Vec<u8>, max_pages: Option<u64>) -> Vec<u8> {
    let mut module = without_data(contents.len(), max_pages);
    // wasmtime maps the data only if it is dense, which one segment always is.
    let blocks = || contents.chunks(BLOCK_BYTES);
    if let (Some(first), Some(last)) = (blocks().position(is_used), blocks().rposition(is_used)) {
        let (start, end) = (first * BLOCK_BYTES, (last + 1) * BLOCK_BYTES);
        let mut data = DataSection::new();
        data.active(0, &ConstExpr::i32_const(start as i32), contents[start..end].iter().copied());
        drop(contents);
        module.section(&data);
    }
    module.finish()
}

fn is_used(block: &[u8]) -> bool {
    block != [0; BLOCK_BYTES]
}

/// A file that has no name and lives in memory. Its blocks of zeros take no room.
#[cfg(target_os = "linux")]
fn memory_file(contents: &[u8]) -> Result<std::fs::File> {
    use std::os::unix::fs::FileExt;

    use nix::sys::memfd::{MFdFlags, memfd_create};

    let file = std::fs::File::from(memfd_create("txhost-image", MFdFlags::MFD_CLOEXEC)?);
    file.set_len(contents.len() as u64)?;
    let blocks = (0..).step_by(BLOCK_BYTES).zip(contents.chunks(BLOCK_BYTES));
    for (offset, block) in blocks.filter(|(_, block)| is_used(block)) {
        file.write_all_at(block, offset)?;
    }
    Ok(file)
}
