//! The Python and JavaScript SDKs. A test calls checks by name, which the guests in `tests/sdks`
//! define.

mod http;
mod images;
mod instances;
mod javascript;
mod jobs;
mod python;
mod sessions;
