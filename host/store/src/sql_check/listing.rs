//! The statements to check, and how to read those that a build has listed inside a component.

use wasmparser::{Parser, Payload};

use super::places::Place;

/// Each entry is a file, a line, the line breaks and the SQL, each ended by a NUL.
const SECTION: &str = "txhost.sql";
const MAX_STATEMENTS: usize = 50_000;

/// Each column's name and type.
pub(super) type Columns = Vec<(String, String)>;

/// A statement of a component's, to be checked.
pub struct Statement {
    pub sql: String,
    pub origin: Origin,
}

/// How a statement became known.
pub enum Origin {
    /// The build found the statement in the component's source.
    Listed(Source),
    /// A host has run the statement in `schema`. `columns` is `None` if no rows were read.
    Recorded { schema: Place, columns: Option<Columns> },
}

/// Where a statement is written.
pub struct Source {
    pub(super) file: String,
    pub(super) line: usize,
    /// How many characters of the statement lie before each further line of the file.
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
