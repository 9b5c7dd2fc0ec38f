//! The generated bindings for `wit/`.

#![allow(unsafe_code, missing_docs)]

wit_bindgen::generate!({
    path: "wit",
    world: "txhost:db/imports",
    with: { "wasi:io/poll@0.2.12": wasip2::io::poll },
});

pub(crate) use self::txhost::db::{db_session as wit, request_body};

pub mod requests {
    wit_bindgen::generate!({
        path: "wit",
        world: "txhost:db/requests",
        pub_export_macro: true,
        export_macro_name: "export_requests",
        default_bindings_module: "::txhost_sdk::__private::requests",
    });
}

pub mod jobs {
    wit_bindgen::generate!({
        path: "wit",
        world: "txhost:db/jobs",
        pub_export_macro: true,
        export_macro_name: "export_jobs",
        default_bindings_module: "::txhost_sdk::__private::jobs",
    });
}

pub mod prepared {
    wit_bindgen::generate!({
        path: "wit",
        world: "txhost:db/prepared",
        pub_export_macro: true,
        export_macro_name: "export_prepared",
        default_bindings_module: "::txhost_sdk::__private::prepared",
    });
}
