//! The generated bindings for `wit/`.

wasmtime::component::bindgen!({
    path: "wit",
    world: "txhost:db/imports",
    imports: {
        "txhost:db/db-session.[method]session.execute": async | trappable,
        "txhost:db/db-session.[method]pending.wait": async | trappable,
        "txhost:db/db-session.[method]pending.wait-packed": async | trappable,
        "txhost:db/key-derivation": async | trappable,
        default: trappable,
    },
    with: {
        "wasi:io": wasmtime_wasi::p2::bindings::io,
        "txhost:db/db-session.session": txhost_session::Session,
        "txhost:db/db-session.pending": crate::runtime::bindings::PendingCall,
        "txhost:db/db-session.options": txhost_session::Options,
        "txhost:db/db-session.block": txhost_session::Block,
        "txhost:db/db-session.cursor": txhost_session::Cursor,
        "txhost:db/db-session.copy-writer": txhost_session::CopyIn,
        "txhost:db/db-session.context": txhost_session::Context,
    },
    require_store_data_send: true,
});

/// The `pending` resource. It wraps the session's type so that it can implement WASI's `Pollable`.
pub struct PendingCall(pub(super) txhost_session::Pending);

pub(super) use self::txhost::db::{db_session as wit, held_bytes, key_derivation, request_body};

pub(super) mod requests {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "txhost:db/requests",
        exports: { default: async },
    });
}

pub(super) mod jobs {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "txhost:db/jobs",
        exports: { default: async },
    });
}

pub(super) mod filesystem {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "wasi:filesystem/imports",
        imports: {
            "wasi:filesystem/types.[method]descriptor.open-at": async | trappable,
            default: trappable,
        },
        with: {
            "wasi:io": wasmtime_wasi::p2::bindings::io,
            "wasi:clocks": wasmtime_wasi::p2::bindings::clocks,
            "wasi:filesystem/types.descriptor": crate::runtime::files::Descriptor,
            "wasi:filesystem/types.directory-entry-stream": crate::runtime::files::DirectoryStream,
        },
        require_store_data_send: true,
    });
}
