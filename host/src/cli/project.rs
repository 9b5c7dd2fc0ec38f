//! `txhost new` and `txhost build`.

use std::path::PathBuf;

use anyhow::Result;

use crate::project::{self, Language, Project, Purpose, Template};

#[derive(clap::Args)]
pub(super) struct New {
    /// The folder to create, which also names the component
    #[arg(value_name = "NAME")]
    folder: PathBuf,
    /// The language of the handlers
    #[arg(long, value_enum, default_value_t = Language::Rust)]
    #[arg(default_value_if("template", "fastapi", "python"))]
    lang: Language,
    /// A framework to start from
    #[arg(long, value_enum)]
    template: Option<Template>,
}

impl New {
    pub fn run(self) -> Result<()> {
        project::create(&self.folder, self.lang, self.template)?;
        println!("created {0}; next:\n  cd {0}\n  txhost dev", self.folder.display());
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct Build {
    /// The guest's folder
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
}

impl Build {
    pub fn run(self) -> Result<()> {
        let project = Project::new(&self.folder);
        let (built, wanted) =
            (project.build(Purpose::Deploy)?, project.work_folder().join("app.wasm"));
        if built != wanted {
            std::fs::create_dir_all(project.work_folder())?;
            std::fs::copy(built, &wanted)?;
        }
        println!("{}", wanted.display());
        Ok(())
    }
}
