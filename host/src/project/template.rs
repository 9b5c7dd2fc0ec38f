//! New projects. Each gets a copy of its SDK, so it builds with nothing else from here.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use include_dir::{Dir, DirEntry, include_dir};

/// A `.in` suffix keeps cargo and git from acting on a template's file, and is dropped in the copy.
static TEMPLATES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates");

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Language {
    Rust,
    Python,
    #[value(alias = "javascript")]
    Js,
    /// TypeScript, on Hono and Drizzle
    #[value(alias = "typescript")]
    Ts,
}

/// Files that go over a language's.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Template {
    /// FastAPI and SQLAlchemy, in Python
    Fastapi,
}

/// Makes a project in `folder`, which must be new or empty, and names it after the folder.
pub(crate) fn create(folder: &Path, language: Language, template: Option<Template>) -> Result<()> {
    let layers: &[&str] = match (language, template) {
        (Language::Rust, None) => &["rust"],
        (Language::Python, None) => &["python"],
        (Language::Python, Some(Template::Fastapi)) => &["python", "fastapi"],
        (Language::Js, None) => &["js"],
        (Language::Ts, None) => &["js", "ts"],
        (_, Some(Template::Fastapi)) => bail!("the template fastapi needs --lang python"),
    };
    let absolute = std::path::absolute(folder)?;
    let name = absolute.file_name().unwrap_or_default().to_string_lossy();
    ensure!(
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && txhost_session::check_schema_name(&name).is_ok(),
        "`{name}` cannot name a project; use up to 63 ASCII letters, digits, underscores or hyphens, starting with a letter"
    );
    ensure!(
        !folder.exists() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_none()),
        "{} already exists and is not an empty folder; choose another name",
        folder.display()
    );
    layers.iter().try_for_each(|layer| unpack(layer, folder, Some(&name)))?;
    if matches!(language, Language::Ts) {
        fs::remove_file(folder.join("app.js"))?;
    }
    Ok(())
}

/// Copies the SDK for a project that has no copy of its own.
pub(super) fn copy_sdk(language: &str, folder: &Path) -> Result<()> {
    unpack(&format!("{language}/sdk"), folder, None)
}

fn unpack(template: &str, folder: &Path, project: Option<&str>) -> Result<()> {
    let template = TEMPLATES.get_dir(template).context("this build has no such template")?;
    copy(template, folder, project).with_context(|| format!("cannot create {}", folder.display()))
}

/// `project` replaces `{{name}}` in every file outside the SDK.
fn copy(template: &Dir<'_>, folder: &Path, project: Option<&str>) -> Result<()> {
    fs::create_dir_all(folder)?;
    for entry in template.entries() {
        let name = entry.path().file_name().unwrap_or_default().to_string_lossy();
        let path = folder.join(name.strip_suffix(".in").unwrap_or(&name));
        match entry {
            DirEntry::Dir(_) if name == "__pycache__" => {}
            DirEntry::Dir(inner) => copy(inner, &path, project.filter(|_| name != "sdk"))?,
            DirEntry::File(file) if let Some(project) = project => {
                fs::write(path, str::from_utf8(file.contents())?.replace("{{name}}", project))?;
            }
            DirEntry::File(file) => fs::write(path, file.contents())?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_goes_into_the_project_and_not_into_its_sdk() {
        let parent = tempfile::tempdir().unwrap();
        let (named, bare) = (parent.path().join("shop"), parent.path().join("bare"));
        create(&named, Language::Python, None).unwrap();
        copy_sdk("python", &bare).unwrap();

        let read = |path| fs::read_to_string(path).unwrap();
        assert!(read(named.join("txhost.toml")).contains("[component.shop]"));
        let router = TEMPLATES.get_file("python/sdk/txhost/router.py").unwrap();
        let router = router.contents_utf8().unwrap();
        assert!(router.contains("{{name}}"));
        assert_eq!(read(named.join("sdk/txhost/router.py")), router);
        assert_eq!(read(bare.join("txhost/router.py")), router);
    }
}
