//! Reads the statements that a build has listed inside a component.

use wasmparser::{Parser, Payload};

use super::{Origin, Statement};

/// Each entry is a file, a line, the line breaks and the SQL, each ended by a NUL.
const SECTION: &str = "txhost.sql";
const MAX_STATEMENTS: usize = 50_000;

/// Where a statement is written.
pub struct Source {
    pub(super) file: String,
    pub(super) line: usize,
    /// How many of its characters lie before each further line of the file.
    pub(super) breaks: Vec<usize>,
}

pub fn listed(wasm: &[u8]) -> Vec<Statement> {
    let mut statements = Vec::new();
    for payload in Parser::new(0).parse_all(wasm).map_while(Result::ok) {
        let Payload::CustomSection(section) = payload else { continue };
        if section.name() == SECTION {
            let text = String::from_utf8_lossy(section.data());
            let mut fields = text.split('\0');
            let entries = std::iter::from_fn(|| entry(&mut fields));
            statements.extend(entries.take(MAX_STATEMENTS - statements.len()));
        }
    }
    statements
}

fn entry<'a>(fields: &mut impl Iterator<Item = &'a str>) -> Option<Statement> {
    let (file, line) = (fields.next()?.to_owned(), fields.next()?.parse().ok()?);
    let breaks = fields.next()?.split(' ').filter_map(|count| count.parse().ok()).collect();
    let origin = Origin::Listed(Source { file, line, breaks });
    Some(Statement { sql: fields.next()?.to_owned(), origin })
}
