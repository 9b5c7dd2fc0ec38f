//! Rewrites one core module of a component, so that it neither defines nor initialises memory.
//!
//! The code is copied as it is: the memory had the index 0, and has it as an import too.

use std::convert::Infallible;

use anyhow::{Result, bail, ensure};
use wasm_encoder::reencode::{self, Reencode};
use wasm_encoder::{ExportKind, ExportSection, ImportSection, RawSection, SectionId};
use wasmparser::{DataKind, FunctionBody, MemoryType, Operator, Parser, Payload, TypeRef, ValType};

use super::MEMORY_MODULE;
use super::memory_module::{ANY_MEMORY, EXPORT};

/// The export that a module's start function becomes.
pub(super) const START: &str = "txhost:start";

/// The sections that a rewritten module has, in the order that the format demands.
const SECTION_ORDER: [SectionId; 10] = {
    use SectionId::*;
    [Type, Import, Function, Table, Tag, Global, Export, Element, Code, Custom]
};

/// A rewritten module, and what was taken out of it.
#[derive(Default)]
pub(super) struct CoreModule<'a> {
    pub wasm: Vec<u8>,
    /// The memory that the module defined, and now imports.
    pub memory: Option<MemoryType>,
    /// Its data, by address.
    pub data: Vec<(usize, &'a [u8])>,
    /// The new exports for its mutable globals.
    pub globals: Vec<(String, wasm_encoder::ValType)>,
    pub has_start: bool,
}

/// Copies imports and exports, but lets an imported memory have any size.
struct AnySize;

impl Reencode for AnySize {
    type Error = Infallible;

    fn memory_type(&mut self, _: MemoryType) -> Result<wasm_encoder::MemoryType, reencode::Error> {
        Ok(ANY_MEMORY)
    }
}

pub(super) fn rewrite_module(wasm: &[u8]) -> Result<CoreModule<'_>> {
    let mut module = CoreModule::default();
    let (mut imports, mut exports) = (ImportSection::new(), ExportSection::new());
    let (mut copied, mut next_global, mut has_memory) = (Vec::new(), 0, false);
    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        let section = payload.as_section().map(|(id, range)| RawSection { id, data: &wasm[range] });
        match payload {
            Payload::ImportSection(section) => {
                for import in section.clone().into_imports() {
                    let ty = import?.ty;
                    next_global += u32::from(matches!(ty, TypeRef::Global(_)));
                    has_memory |= matches!(ty, TypeRef::Memory(_));
                }
                AnySize.parse_import_section(&mut imports, section)?;
            }
            Payload::MemorySection(memories) => {
                for memory in memories {
                    ensure!(!std::mem::replace(&mut has_memory, true), "it has several memories");
                    module.memory = Some(memory?);
                    imports.import(MEMORY_MODULE, EXPORT, ANY_MEMORY);
                }
            }
            Payload::GlobalSection(globals) => {
                for (index, global) in (next_global..).zip(globals) {
                    let ty = global?.ty;
                    if ty.mutable {
                        let name = format!("txhost:global-{index}");
                        exports.export(&name, ExportKind::Global, index);
                        module.globals.push((name, integer_type(ty.content_type)?));
                    }
                }
                copied.extend(section);
            }
            Payload::ExportSection(section) => {
                AnySize.parse_export_section(&mut exports, section)?
            }
            Payload::StartSection { func, .. } => {
                exports.export(START, ExportKind::Func, func);
                module.has_start = true;
            }
            Payload::CodeSectionEntry(body) => check_instructions(&body)?,
            Payload::DataSection(segments) => {
                for segment in segments {
                    let segment = segment?;
                    module.data.extend(address(segment.kind)?.map(|at| (at, segment.data)));
                }
            }
            Payload::DataCountSection { .. } => {}
            _ => copied.extend(section),
        }
    }

    let mut encoder = wasm_encoder::Module::new();
    for id in SECTION_ORDER {
        match id {
            SectionId::Import => _ = encoder.section(&imports),
            SectionId::Export => _ = encoder.section(&exports),
            _ => {
                for section in copied.iter().filter(|section| section.id == u8::from(id)) {
                    encoder.section(section);
                }
            }
        }
    }
    module.wasm = encoder.finish();
    Ok(module)
}

fn integer_type(ty: ValType) -> Result<wasm_encoder::ValType> {
    match ty {
        ValType::I32 => Ok(wasm_encoder::ValType::I32),
        ValType::I64 => Ok(wasm_encoder::ValType::I64),
        _ => bail!("it has a mutable global of the type {ty}"),
    }
}

/// `None` for a passive segment, which no instruction uses once `check_instructions` has passed.
fn address(kind: DataKind<'_>) -> Result<Option<usize>> {
    let DataKind::Active { offset_expr, .. } = kind else { return Ok(None) };
    let mut operators = offset_expr.get_operators_reader();
    match (operators.read()?, operators.read()?) {
        (Operator::I32Const { value }, Operator::End) => Ok(Some(value.cast_unsigned() as usize)),
        _ => bail!("it computes the address of its data as it starts"),
    }
}

/// Refuses code that can change state which an image does not hold.
fn check_instructions(body: &FunctionBody<'_>) -> Result<()> {
    use Operator::*;
    let mut operators = body.get_operators_reader()?;
    while !operators.eof() {
        match operators.read()? {
            TableSet { .. }
            | TableGrow { .. }
            | TableFill { .. }
            | TableCopy { .. }
            | TableInit { .. }
            | ElemDrop { .. } => bail!("its code can change a table"),
            MemoryInit { .. } | DataDrop { .. } => bail!("its code uses passive data segments"),
            _ => {}
        }
    }
    Ok(())
}
