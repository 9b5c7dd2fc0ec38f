//! The exports through which the host reaches a component's state, which wasmtime keeps private.
//!
//! [`append`] adds them to a component, as one more core module, and [`Accessors`] calls them.

use std::collections::BTreeSet;

use wasm_encoder::{
    Alias, BlockType, CanonicalFunctionSection, CanonicalOption, CodeSection, Component,
    ComponentAliasSection, ComponentExportKind, ComponentExportSection, ComponentTypeSection,
    ComponentValType, EntityType, ExportKind, ExportSection, Function, FunctionSection, GlobalType,
    ImportSection, InstanceSection, InstructionSink, MemArg, Module, ModuleArg, ModuleSection,
    PrimitiveValType, TypeSection, ValType,
};
use wasmparser::component_types::ComponentEntityType;
use wasmparser::types::TypesRef;
use wasmtime::component::{ComponentNamedList, Instance, Lift, Lower, Resource, WasmList};
use wasmtime::error::Context as _;
use wasmtime::{Result, Store};

use super::handles::HANDLE_TYPES;
use super::memory_module::{ANY_MEMORY, EXPORT};
use super::rewrite_module::START;
use crate::runtime::state::GuestState;

/// The accessors' core functions, in the order of their indices.
const FUNCTIONS: [&str; 6] = ["start", "global", "set-global", "first-word", "memory", "identity"];

/// What the accessors lead to. Each number is a core instance's index.
#[derive(Default)]
pub(super) struct Reachable<'a> {
    pub globals: Vec<(u32, String, ValType)>,
    /// The instances that have a start function, in order.
    pub starts: Vec<u32>,
    /// The names of the component's imports.
    pub imports: Vec<&'a str>,
}

/// `types` has the component's index spaces from before its memory became an import.
pub(super) fn append(component: &mut Component, reachable: &Reachable<'_>, types: TypesRef<'_>) {
    let owners = reachable.globals.iter().map(|(instance, ..)| *instance);
    let owners: BTreeSet<_> = owners.chain(reachable.starts.iter().copied()).chain([0]).collect();
    let arguments = owners.iter().map(|owner| (owner.to_string(), ModuleArg::Instance(*owner)));
    component
        .section(&ModuleSection(&core_module(reachable)))
        .section(InstanceSection::new().instantiate(types.module_count() + 1, arguments));

    let mut aliases = ComponentAliasSection::new();
    aliases.alias(Alias::CoreInstanceExport {
        instance: 0,
        kind: ExportKind::Memory,
        name: EXPORT,
    });
    for name in FUNCTIONS {
        let instance = types.core_instance_count() + 1;
        aliases.alias(Alias::CoreInstanceExport { instance, kind: ExportKind::Func, name });
    }
    let handles = HANDLE_TYPES.iter().filter_map(|&(interface, name)| {
        let instance = importing_instance(&reachable.imports, types, interface, name)?;
        aliases.alias(Alias::InstanceExport { instance, kind: ComponentExportKind::Type, name });
        Some(name)
    });
    let handles: Vec<_> = handles.collect();
    component.section(&aliases);

    let mut lifts = Lifts {
        types: ComponentTypeSection::new(),
        functions: CanonicalFunctionSection::new(),
        exports: ComponentExportSection::new(),
        first_type: types.component_type_count() + handles.len() as u32,
        outer: types,
    };
    let [index, word] = [PrimitiveValType::U32, PrimitiveValType::U64].map(ComponentValType::from);
    let bytes = ComponentValType::Type(lifts.next_type());
    lifts.types.defined_type().list(PrimitiveValType::U8);
    lifts.add("start", "start", &[], None);
    lifts.add("global", "global", &[("index", index)], Some(word));
    lifts.add("set-global", "set-global", &[("index", index), ("value", word)], None);
    lifts.add("first-word", "first-word", &[], Some(word));
    lifts.add("memory", "memory", &[], Some(bytes));
    // A handle crosses as its index in the guest's table, so the identity converts either way.
    for (resource, name) in (types.component_type_count()..).zip(handles) {
        let handle = ComponentValType::Type(lifts.next_type());
        lifts.types.defined_type().own(resource);
        lifts.add(&format!("give-{name}"), "identity", &[("handle", handle)], Some(index));
        lifts.add(&format!("take-{name}"), "identity", &[("index", index)], Some(handle));
    }
    component.section(&lifts.types).section(&lifts.functions).section(&lifts.exports);
}

/// The index of the imported instance of `interface`, if it has the type `name`.
fn importing_instance(
    imports: &[&str],
    types: TypesRef<'_>,
    interface: &str,
    name: &str,
) -> Option<u32> {
    imports.iter().filter(|import| import.starts_with(interface)).find_map(|import| {
        let ComponentEntityType::Instance(id) = types.component_item_for_import(import)?.ty else {
            return None;
        };
        types[id].exports.get(name)?;
        (0..types.component_instance_count())
            .find(|index| types.component_instance_at(*index) == id)
    })
}

/// The sections that turn core functions into the component's exports.
struct Lifts<'a> {
    types: ComponentTypeSection,
    functions: CanonicalFunctionSection,
    exports: ComponentExportSection,
    first_type: u32,
    outer: TypesRef<'a>,
}

impl Lifts<'_> {
    fn next_type(&self) -> u32 {
        self.first_type + self.types.len()
    }

    fn add(
        &mut self,
        name: &str,
        core_name: &str,
        params: &[(&str, ComponentValType)],
        result: Option<ComponentValType>,
    ) {
        let position = FUNCTIONS.iter().take_while(|other| **other != core_name).count();
        let lifted = self.outer.component_function_count() + self.functions.len();
        let memory = (name == "memory").then(|| CanonicalOption::Memory(self.outer.memory_count()));
        self.functions.lift(
            self.outer.function_count() + position as u32,
            self.next_type(),
            memory,
        );
        self.types.function().params(params.iter().copied()).result(result);
        self.exports.export(format!("txhost-{name}"), ComponentExportKind::Func, lifted, None);
    }
}

fn core_module(reachable: &Reachable<'_>) -> Module {
    use ValType::{I32, I64};

    let mut imports = ImportSection::new();
    imports.import("0", EXPORT, ANY_MEMORY);
    for instance in &reachable.starts {
        imports.import(&instance.to_string(), START, EntityType::Function(0));
    }
    for (instance, name, val_type) in &reachable.globals {
        let global = GlobalType { val_type: *val_type, mutable: true, shared: false };
        imports.import(&instance.to_string(), name, global);
    }

    let (mut types, mut functions) = (TypeSection::new(), FunctionSection::new());
    let (mut exports, mut code) = (ExportSection::new(), CodeSection::new());
    let starts = reachable.starts.len() as u32;
    let mut add = |params: &[ValType], results: &[ValType], body: &dyn Fn(&mut InstructionSink)| {
        let position = functions.len();
        types.ty().function(params.iter().copied(), results.iter().copied());
        functions.function(position);
        exports.export(FUNCTIONS[position as usize], ExportKind::Func, starts + position);
        let mut function = Function::new([]);
        body(&mut function.instructions());
        function.instructions().end();
        code.function(&function);
    };
    // Returns after doing `action` to the global that the first parameter names.
    let select = |code: &mut InstructionSink, action: fn(&mut InstructionSink, u32, bool)| {
        for (index, (.., ty)) in (0..).zip(&reachable.globals) {
            code.local_get(0).i32_const(index).i32_eq().if_(BlockType::Empty);
            action(code, index.cast_unsigned(), *ty == I32);
            code.return_().end();
        }
        code.unreachable();
    };
    let at = |offset| MemArg { offset, align: 0, memory_index: 0 };

    add(&[], &[], &|code| (0..starts).for_each(|start| _ = code.call(start)));
    add(&[I32], &[I64], &|code| {
        select(code, |code, global, is_narrow| {
            code.global_get(global);
            is_narrow.then(|| code.i64_extend_i32_u());
        })
    });
    add(&[I32, I64], &[], &|code| {
        select(code, |code, global, is_narrow| {
            code.local_get(1);
            is_narrow.then(|| code.i32_wrap_i64());
            code.global_set(global);
        })
    });
    add(&[], &[I64], &|code| _ = code.i32_const(0).i64_load(at(0)));
    // A list is returned as its address and length, which have nowhere to go but the first word.
    add(&[], &[I32], &|code| {
        code.i32_const(0).i32_const(0).i32_store(at(0));
        code.i32_const(0).memory_size(0).i32_const(16).i32_shl().i32_store(at(4));
        code.i32_const(0);
    });
    add(&[I32], &[I32], &|code| _ = code.local_get(0));

    let mut module = Module::new();
    module.section(&types).section(&imports).section(&functions).section(&exports).section(&code);
    module
}

/// An instance of a rewritten component.
pub(super) struct Accessors<'a> {
    pub store: &'a mut Store<GuestState>,
    pub instance: Instance,
}

impl Accessors<'_> {
    /// Runs the modules' start functions.
    pub async fn start(&mut self) -> Result<()> {
        self.call("start", ()).await
    }

    pub async fn globals(&mut self, count: u32) -> Result<Vec<u64>> {
        let mut values = Vec::new();
        for index in 0..count {
            let (value,) = self.call("global", (index,)).await?;
            values.push(value);
        }
        Ok(values)
    }

    pub async fn set_global(&mut self, index: u32, value: u64) -> Result<()> {
        self.call("set-global", (index, value)).await
    }

    /// A copy of the whole memory. The instance's own is damaged by this.
    pub async fn memory(&mut self) -> Result<Vec<u8>> {
        let (first_word,): (u64,) = self.call("first-word", ()).await?;
        let (memory,): (WasmList<u8>,) = self.call("memory", ()).await?;
        let mut memory = memory.as_le_slice(&*self.store).to_vec();
        *memory.first_chunk_mut().context("its memory is too large")? = first_word.to_le_bytes();
        Ok(memory)
    }

    /// Gives the guest a handle to an entry of the host's table, and returns the handle's index.
    pub async fn give<T: 'static>(&mut self, name: &str, entry: u32) -> Result<u32> {
        let (index,) = self.call(&format!("give-{name}"), (Resource::<T>::new_own(entry),)).await?;
        Ok(index)
    }

    /// Takes a handle away from the guest, and returns the entry of the host's table that it named.
    pub async fn take<T: 'static>(&mut self, name: &str, index: u32) -> Result<u32> {
        let (handle,): (Resource<T>,) = self.call(&format!("take-{name}"), (index,)).await?;
        Ok(handle.rep())
    }

    /// Calls a function of one of the component's own interfaces.
    pub async fn call_in<R>(&mut self, (interface, name): (&str, &str)) -> Result<R>
    where
        R: ComponentNamedList + Lift + 'static,
    {
        let interface = self.instance.get_export_index(&mut *self.store, None, interface);
        let export = self.instance.get_export_index(&mut *self.store, interface.as_ref(), name);
        let export = export.with_context(|| format!("it does not export {name}"))?;
        let function = self.instance.get_typed_func(&mut *self.store, export)?;
        function.call_async(&mut *self.store, ()).await
    }

    async fn call<P, R>(&mut self, name: &str, params: P) -> Result<R>
    where
        P: ComponentNamedList + Lower + 'static,
        R: ComponentNamedList + Lift + 'static,
    {
        let function =
            self.instance.get_typed_func(&mut *self.store, &*format!("txhost-{name}"))?;
        function.call_async(&mut *self.store, params).await
    }
}
