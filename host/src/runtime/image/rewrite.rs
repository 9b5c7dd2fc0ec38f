//! Rewrites a component so that the host supplies its memory, and can reach its other state.
//!
//! ```text
//! (import "txhost-memory" (core module $memory (export "memory" (memory 0))))
//! (core instance $memory (instantiate $memory))
//! … the component's own sections, whose core modules and instances each move up by one …
//! … the accessors …
//! ```

use std::convert::Infallible;

use anyhow::{Context as _, Result, bail, ensure};
use wasm_encoder::reencode::{Reencode, ReencodeComponent};
use wasm_encoder::{
    Component, ComponentAliasSection, ComponentImportSection, ComponentSectionId, ComponentTypeRef,
    CoreTypeSection, InstanceSection, ModuleArg, ModuleType, RawSection,
};
use wasmparser::{
    CanonicalFunction, Chunk, Instance, InstanceSectionReader, MemoryType, Parser, Payload,
    ValidPayload, Validator,
};

use super::accessors::{self, Reachable};
use super::memory_module::{ANY_MEMORY, EXPORT, WASM_PAGE_BYTES};
use super::rewrite_module::{CoreModule, rewrite_module};
use super::{Loader, PRELOAD, WARM_UP};

/// The name under which a rewritten component imports its memory's module.
pub(in crate::runtime) const MEMORY_MODULE: &str = "txhost-memory";
/// The host holds the initial memory whole, so its size needs a bound.
const MAX_INITIAL_BYTES: usize = 1 << 30;

/// What the host must know to use a rewritten component.
pub(in crate::runtime) struct Layout {
    pub(super) loader: Loader,
    /// How many mutable globals it has.
    pub(super) globals: u32,
    pub(super) has_start: bool,
    pub max_pages: Option<u64>,
}

pub(in crate::runtime) struct Rewritten {
    pub wasm: Vec<u8>,
    /// The memory that the component would have started with.
    pub memory: Vec<u8>,
    pub layout: Layout,
}

/// `None` if the component has no export that loads an app. An error says why it can have no image.
pub(in crate::runtime) fn rewrite(wasm: &[u8]) -> Result<Option<Rewritten>> {
    let sections = outer_sections(wasm)?;
    let Some(loader) = find_loader(&sections) else { return Ok(None) };
    let types = validate(wasm)?;
    let types = types.as_ref();
    ensure!(types.core_type_count_in_component() == 0, "it imports core modules");

    let mut rewriter = Rewriter::default();
    rewriter.import_memory();
    for section in sections {
        rewriter.add(section, wasm)?;
    }
    let Rewriter { mut component, modules, memory, contents, reachable, .. } = rewriter;
    ensure!(modules.len() as u32 == types.module_count(), "it passes core modules around");
    let layout = Layout {
        loader,
        globals: reachable.globals.len() as u32,
        has_start: !reachable.starts.is_empty(),
        max_pages: memory.context("it has no memory")?.maximum,
    };
    accessors::append(&mut component, &reachable, types);
    Ok(Some(Rewritten { wasm: component.finish(), memory: contents, layout }))
}

/// The component's own sections, without those of the modules and components in it.
fn outer_sections(wasm: &[u8]) -> Result<Vec<Payload<'_>>> {
    let (mut parser, mut rest, mut sections) = (Parser::new(0), wasm, Vec::new());
    loop {
        let Chunk::Parsed { consumed, payload } = parser.parse(rest, true)? else {
            bail!("it is cut short")
        };
        let nested = match &payload {
            Payload::End(_) => return Ok(sections),
            Payload::ModuleSection { unchecked_range, .. }
            | Payload::ComponentSection { unchecked_range, .. } => unchecked_range.len(),
            _ => 0,
        };
        rest = rest.get(consumed + nested..).context("it is cut short")?;
        sections.push(payload);
    }
}

fn find_loader(sections: &[Payload<'_>]) -> Option<Loader> {
    let exports = |(interface, _): (&str, &str)| {
        sections.iter().any(|section| match section {
            Payload::ComponentExportSection(exports) => {
                let mut exports = exports.clone().into_iter().map_while(Result::ok);
                exports.any(|export| export.name.name == interface)
            }
            _ => false,
        })
    };
    exports(PRELOAD).then_some(Loader::Preload).or(exports(WARM_UP).then_some(Loader::WarmUp))
}

/// Checks all but the functions' bodies, and returns the component's index spaces.
fn validate(wasm: &[u8]) -> Result<wasmparser::types::Types> {
    let (mut validator, mut outermost) = (Validator::new(), None);
    for payload in Parser::new(0).parse_all(wasm) {
        if let ValidPayload::End(types) = validator.payload(&payload?)? {
            outermost = Some(types);
        }
    }
    outermost.context("it is cut short")
}

/// Makes room for the memory's module and instance, which each have the index 0.
struct MoveUp;

impl Reencode for MoveUp {
    type Error = Infallible;
}

impl ReencodeComponent for MoveUp {
    fn module_index(&mut self, index: u32) -> u32 {
        index + 1
    }

    fn instance_index(&mut self, index: u32) -> u32 {
        index + 1
    }
}

#[derive(Default)]
struct Rewriter<'a> {
    component: Component,
    /// By their old index. A module is taken out when it is instantiated.
    modules: Vec<Option<CoreModule<'a>>>,
    /// How many core instances the new component has so far.
    instances: u32,
    memory: Option<MemoryType>,
    contents: Vec<u8>,
    reachable: Reachable<'a>,
}

impl<'a> Rewriter<'a> {
    fn import_memory(&mut self) {
        let mut types = CoreTypeSection::new();
        types.ty().module(ModuleType::new().export(EXPORT, ANY_MEMORY.into()));
        self.component
            .section(&types)
            .section(
                ComponentImportSection::new().import(MEMORY_MODULE, ComponentTypeRef::Module(0)),
            )
            .section(InstanceSection::new().instantiate(0, [("", ModuleArg::Instance(0)); 0]));
        self.instances = 1;
    }

    fn add(&mut self, section: Payload<'a>, wasm: &'a [u8]) -> Result<()> {
        let Some((id, range)) = section.as_section() else { return Ok(()) };
        let data = &wasm[range];
        match section {
            Payload::ModuleSection { .. } => {
                let mut module = rewrite_module(data)?;
                let id = ComponentSectionId::CoreModule.into();
                self.component.section(&RawSection { id, data: &std::mem::take(&mut module.wasm) });
                self.modules.push(Some(module));
                return Ok(());
            }
            Payload::InstanceSection(instances) => return self.add_instances(instances),
            Payload::ComponentAliasSection(aliases) => {
                let mut moved = ComponentAliasSection::new();
                MoveUp.parse_component_alias_section(&mut moved, aliases)?;
                self.component.section(&moved);
                return Ok(());
            }
            // The names of the component's parts go by the old indices.
            Payload::CustomSection(_) => return Ok(()),
            Payload::ComponentSection { .. } => {
                let mut inner = Parser::new(0).parse_all(data).map_while(Result::ok);
                let has_state = inner.any(|inner| matches!(inner, Payload::InstanceSection(_)));
                ensure!(!has_state, "it is composed of several components");
            }
            Payload::ComponentCanonicalSection(functions) => {
                for function in functions {
                    let is_new = matches!(function?, CanonicalFunction::ResourceNew { .. });
                    ensure!(!is_new, "it has resources of its own");
                }
            }
            Payload::ComponentImportSection(imports) => {
                for import in imports {
                    self.reachable.imports.push(import?.name.name);
                }
            }
            _ => {}
        }
        self.component.section(&RawSection { id, data });
        Ok(())
    }

    fn add_instances(&mut self, instances: InstanceSectionReader<'_>) -> Result<()> {
        let mut moved = InstanceSection::new();
        for instance in instances {
            match instance? {
                Instance::Instantiate { module_index, args } => {
                    let module = self.modules.get_mut(module_index as usize).and_then(Option::take);
                    let module = module.context("it instantiates a core module twice")?;
                    let memory = module.memory.map(|_| (MEMORY_MODULE, ModuleArg::Instance(0)));
                    let args =
                        args.iter().map(|arg| (arg.name, ModuleArg::Instance(arg.index + 1)));
                    moved.instantiate(module_index + 1, args.chain(memory).collect::<Vec<_>>());
                    self.take_state(module)?;
                }
                exports => MoveUp.parse_instance(&mut moved, exports)?,
            }
            self.instances += 1;
        }
        self.component.section(&moved);
        Ok(())
    }

    /// Does to the initial memory what instantiating the module would have done.
    fn take_state(&mut self, module: CoreModule<'_>) -> Result<()> {
        if let Some(memory) = module.memory {
            ensure!(self.memory.replace(memory).is_none(), "it has several memories");
            let is_plain = !memory.memory64 && !memory.shared && memory.page_size_log2.is_none();
            ensure!(is_plain, "its memory is not a plain one of 32 bits");
            let bytes = memory.initial as usize * WASM_PAGE_BYTES;
            ensure!(bytes <= MAX_INITIAL_BYTES, "its memory starts with more than 1 GiB");
            self.contents = vec![0; bytes];
        }
        for (address, data) in module.data {
            let place = self.contents.get_mut(address..address + data.len());
            place.context("its data lies outside its memory")?.copy_from_slice(data);
        }
        let globals = module.globals.into_iter().map(|(name, ty)| (self.instances, name, ty));
        self.reachable.globals.extend(globals);
        self.reachable.starts.extend(module.has_start.then_some(self.instances));
        Ok(())
    }
}
