//! Finds the migrations in a folder, and reads their order from their names.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail};
use txhost_pg::text;

use super::script::Framing;

/// Flyway's files may lie in folders of folders.
const DEEPEST: usize = 8;

/// What a migration is recorded under. Repeatable ones come after all the others.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Version(Vec<u64>),
    Repeatable(String),
}

impl FromStr for Key {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(name) = text.strip_prefix("R__") {
            // Flyway orders them by their descriptions, which have spaces.
            return Ok(Self::Repeatable(name.replace('_', " ")));
        }
        // Diesel's numbers are dates with hyphens, and the newer ones have a counter behind that.
        let counted = text
            .rsplit_once('-')
            .filter(|_| text.matches('-').count() == 4)
            .map(|(date, counter)| format!("{date}.{counter}"));
        let text = counted.as_deref().unwrap_or(text);
        let number = |part: &str| {
            Some(part.replace('-', ""))
                .filter(|part| part.bytes().all(|byte| byte.is_ascii_digit()))?
                .parse()
                .ok()
        };
        let parts: Option<Vec<u64>> = text.split(['.', '_']).map(number).collect();
        let mut parts = parts.ok_or("expected a migration's number, such as 12 or 1.2")?;
        while parts.len() > 1 && parts.pop_if(|last| *last == 0).is_some() {}
        Ok(Self::Version(parts))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version(parts) => {
                f.write_str(&parts.iter().map(u64::to_string).collect::<Vec<_>>().join("."))
            }
            Self::Repeatable(name) => write!(f, "R__{name}"),
        }
    }
}

pub(super) struct Found {
    pub path: PathBuf,
    pub name: String,
    pub key: Key,
    pub framing: Framing,
}

pub(super) fn find(folder: &Path) -> Result<Vec<Found>> {
    let found = search(folder, 0)?;
    if found.is_empty() && entries(folder)?.iter().any(|(path, _)| path.is_dir()) {
        tracing::warn!("{} has folders, but no migrations", folder.display());
    }
    Ok(found)
}

fn entries(folder: &Path) -> Result<Vec<(PathBuf, String)>> {
    let listing = folder.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let listing =
        listing.with_context(|| format!("cannot read the migrations in {}", folder.display()))?;
    let named = listing
        .iter()
        .map(|entry| (entry.path(), entry.file_name().to_string_lossy().into_owned()));
    // Editors and macOS leave hidden twins of files.
    Ok(named.filter(|(_, name)| !name.starts_with('.')).collect())
}

fn search(folder: &Path, depth: usize) -> Result<Vec<Found>> {
    let (folders, files): (Vec<_>, Vec<_>) =
        entries(folder)?.into_iter().partition(|(path, _)| path.is_dir());
    let mut found = Vec::new();
    for (path, name) in files {
        let has_extension = |wanted| {
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
        };
        if has_extension("sql") {
            found.extend(
                file(path.clone(), name, depth).with_context(|| path.display().to_string())?,
            );
        } else if depth == 0 && has_extension("go") && numbered(&name).is_ok() {
            bail!(
                "{} is a migration in Go, which txhost cannot run; write it as SQL",
                path.display()
            );
        }
    }
    // Beside numbered files, a folder holds something else.
    if depth == DEEPEST
        || found.iter().any(|file| file.name.starts_with(|first: char| first.is_ascii_digit()))
    {
        return Ok(found);
    }
    for (path, name) in folders {
        match ["migration.sql", "up.sql"]
            .map(|file| path.join(file))
            .into_iter()
            .find(|file| depth == 0 && file.is_file())
        {
            Some(file) => {
                found.push(in_own_folder(file, name).with_context(|| path.display().to_string())?)
            }
            None => found.extend(search(&path, depth + 1)?),
        }
    }
    Ok(found)
}

fn numbered(name: &str) -> Result<Key> {
    let key = name.split_once('_').and_then(|(number, _)| number.parse().ok());
    key.context("a migration must be named NNNN_name.sql, or as its own tool names it; rename it")
}

/// As Prisma and Diesel keep them.
fn in_own_folder(path: PathBuf, name: String) -> Result<Found> {
    let metadata = path.with_file_name("metadata.toml");
    let settings: toml::Table =
        if metadata.exists() { text::read(&metadata)?.parse()? } else { toml::Table::new() };
    let is_outside =
        settings.get("run_in_transaction").and_then(toml::Value::as_bool) == Some(false);
    Ok(Found {
        key: numbered(&name)?,
        path,
        name,
        framing: if is_outside { Framing::Outside } else { Framing::AsNeeded },
    })
}

/// `None` if it undoes a migration, or lies in a folder that is none of ours.
fn file(path: PathBuf, name: String, depth: usize) -> Result<Option<Found>> {
    let stem = &name[..name.len() - ".sql".len()];
    let version_after = |prefix| stem.strip_prefix(prefix)?.split_once("__")?.0.parse::<Key>().ok();
    let direction = stem.rsplit_once('.').map(|(_, direction)| direction.to_ascii_lowercase());
    let flyway = version_after('V')
        .or_else(|| stem.parse().ok().filter(|key| matches!(key, Key::Repeatable(_))));
    let (key, framing) = match (flyway, direction.as_deref()) {
        (Some(key), _) => (key, flyway_framing(&path)?),
        _ if depth > 0 || version_after('U').is_some() => return Ok(None),
        (_, Some("down")) => return Ok(None),
        (_, Some("up")) => (numbered(stem)?, Framing::AsNeeded),
        _ => (numbered(stem)?, Framing::Inside),
    };
    Ok(Some(Found { path, name, key, framing }))
}

fn flyway_framing(file: &Path) -> Result<Framing> {
    let settings = file.with_added_extension("conf");
    let settings = if settings.exists() { text::read(&settings)? } else { String::new() };
    let is_outside = settings
        .lines()
        .any(|line| line.replace(' ', "").eq_ignore_ascii_case("executeInTransaction=false"));
    Ok(if is_outside { Framing::Outside } else { Framing::AsNeeded })
}
