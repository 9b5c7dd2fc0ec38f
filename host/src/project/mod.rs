//! A guest's source folder.

mod cargo;

pub(crate) use cargo::build;
