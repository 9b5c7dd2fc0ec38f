//! Walks the TOML document, so that every error has a line and column and none quotes a secret.

use std::fmt;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use txhost_pg::text;

use super::values;

/// What is wrong with a config file, and where.
#[derive(Debug, thiserror::Error)]
pub struct ConfigError {
    file: PathBuf,
    /// The line and column.
    position: Option<(usize, usize)>,
    message: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        if let Some((line, column)) = self.position {
            write!(f, ", line {line}, column {column}")?;
        }
        write!(f, ": {}", self.message)
    }
}

/// A config file's path and text.
pub(super) struct Document {
    file: PathBuf,
    text: String,
}

impl Document {
    pub fn read(file: &Path) -> Result<Self, ConfigError> {
        let text = text::read(file).map_err(|error| ConfigError {
            file: file.to_owned(),
            position: None,
            message: match error.kind() {
                std::io::ErrorKind::NotFound => {
                    "the file was not found; create it, or name another with --config".to_owned()
                }
                _ => format!("cannot read it: {error}"),
            },
        })?;
        Ok(Self { file: file.to_owned(), text })
    }

    pub fn root(&self) -> Result<Table<'_>, ConfigError> {
        let document = DeTable::parse(&self.text).map_err(|error| {
            let offset = error.span().map(|span| span.start);
            // Text copied from a web page may have non-breaking spaces, which editors do not show.
            let line = offset
                .and_then(|offset| self.text.lines().nth(text::line_at(&self.text, offset) - 1));
            let hint = if line.is_some_and(|line| line.contains('\u{a0}')) {
                "; the line has a non-breaking space"
            } else {
                ""
            };
            self.error(offset, format!("this is not valid TOML: {}{hint}", error.message()))
        })?;
        let entries = document.into_inner();
        Ok(Table { source: self, prefix: String::new(), start: None, entries, known: Vec::new() })
    }

    fn error(&self, offset: Option<usize>, message: String) -> ConfigError {
        let position = offset.map(|offset| {
            let before = &self.text[..self.text.floor_char_boundary(offset)];
            let column = 1 + before.chars().rev().take_while(|c| *c != '\n').count();
            (text::line_at(&self.text, offset), column)
        });
        ConfigError { file: self.file.clone(), position, message }
    }
}

/// One TOML table. It notes each key that is asked for, so that `finish` can refuse the rest.
pub(super) struct Table<'a> {
    source: &'a Document,
    /// Such as `database.main.`.
    prefix: String,
    start: Option<usize>,
    entries: DeTable<'a>,
    known: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub fn get<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&DeValue<'_>) -> Result<T, String>,
    ) -> Result<Option<T>, ConfigError> {
        self.known.push(key);
        let value = self.entries.get(key).map(|value| read(value.get_ref()));
        value.transpose().map_err(|problem| self.error_at(key, problem))
    }

    pub fn get_or<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&DeValue<'_>) -> Result<T, String>,
        default: T,
    ) -> Result<T, ConfigError> {
        Ok(self.get(key, read)?.unwrap_or(default))
    }

    /// Overwrites `setting` if the table has the key.
    pub fn set<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&DeValue<'_>) -> Result<T, String>,
        setting: &mut T,
    ) -> Result<(), ConfigError> {
        self.get(key, read)?.into_iter().for_each(|value| *setting = value);
        Ok(())
    }

    /// A path, which is relative to the config file or starts with `~`.
    pub fn path(&mut self, key: &'static str) -> Result<Option<PathBuf>, ConfigError> {
        Ok(self.get(key, values::text)?.map(|path| resolve_path(self.folder(), path.as_ref())))
    }

    pub fn folder(&self) -> &'a Path {
        self.source.file.parent().unwrap_or(Path::new(""))
    }

    pub fn table(&mut self, key: &'static str) -> Result<Option<Self>, ConfigError> {
        self.known.push(key);
        self.entries.get(key).map(|value| self.child(key, value)).transpose()
    }

    /// The tables `[key.NAME]`.
    pub fn named_tables(&mut self, key: &'static str) -> Result<Vec<(String, Self)>, ConfigError> {
        let Some(parent) = self.table(key)? else {
            return Ok(Vec::new());
        };
        let children = parent.entries.iter().map(|(name, value)| {
            let name = name.get_ref().as_ref();
            if !value.get_ref().is_table() {
                let problem = format!("this belongs in a table with a name, such as [{key}.main]");
                return Err(parent.error_at(name, problem));
            }
            if !values::is_name(name) {
                return Err(parent.error_at(
                    name,
                    "a name must be 1 to 63 ASCII letters, digits, underscores or hyphens",
                ));
            }
            Ok((name.to_owned(), parent.child(name, value)?))
        });
        children.collect()
    }

    fn child(&self, key: &str, value: &Spanned<DeValue<'a>>) -> Result<Self, ConfigError> {
        let entries = value.get_ref().as_table().cloned();
        let entries = entries.ok_or_else(|| self.error_at(key, "expected a table"))?;
        let (prefix, start) = (format!("{}{key}.", self.prefix), Some(value.span().start));
        Ok(Self { source: self.source, prefix, start, entries, known: Vec::new() })
    }

    /// Refuses any key that was not asked for.
    pub fn finish(&self) -> Result<(), ConfigError> {
        let Some(unknown) =
            self.entries.keys().find(|key| !self.known.contains(&key.get_ref().as_ref()))
        else {
            return Ok(());
        };
        let name = unknown.get_ref();
        let likeness = |known: &str| strsim::jaro_winkler(known, &name.to_lowercase());
        let advice = match self.known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
            Some(nearest) if likeness(nearest) > 0.7 => format!("did you mean `{nearest}`?"),
            _ => format!("the keys here are {}", self.known.join(", ")),
        };
        let message = format!("unknown key `{}{name}`; {advice}", self.prefix);
        Err(self.source.error(Some(unknown.span().start), message))
    }

    pub fn error_at(&self, key: &str, problem: impl fmt::Display) -> ConfigError {
        let offset = self.entries.get(key).map(|value| value.span().start).or(self.start);
        self.source.error(offset, format!("{}{key}: {problem}", self.prefix))
    }

    pub fn error(&self, problem: &str) -> ConfigError {
        self.source.error(self.start, problem.to_owned())
    }
}

/// A path from a config file in `folder`. A leading `~` is the user's home, as in a shell.
pub(super) fn resolve_path(folder: &Path, path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => folder.join(path),
    }
}
