//! The Python and JavaScript guests: the orders examples, and the SDKs' checks in `tests/sdks`.

use std::path::{Path, PathBuf};
use std::process::Command;

use tokio::sync::OnceCell;

use super::*;

#[derive(Clone, Copy)]
pub enum Language {
    Python,
    JavaScript,
}

/// A component that is built, and put in the code cache, once for each run.
type Built = OnceCell<PathBuf>;

/// Builds the project in a folder of the repository as for a deploy, and returns its component.
async fn build(language: Language, folder: &str) -> PathBuf {
    let (program, script) = match language {
        Language::Python => ("python3", "sdk/build.py"),
        Language::JavaScript => ("node", "sdk/build.mjs"),
    };
    let folder = repository().join(folder);
    let built = Command::new(program).arg(script).current_dir(&folder).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let source = folder.join(".txhost/app.wasm");
    // Tests that start at once would otherwise each compile the interpreter.
    project(&format!("[component.app]\nsource = {source:?}")).succeeds(&["check"]).await;
    source
}

/// A host that serves one of the guests, on a database with the orders example's tables.
pub struct Interpreted {
    pub host: Host,
    pub db: Db,
    pub project: Project,
}

impl Interpreted {
    pub async fn orders(language: Language) -> Self {
        static BUILT: [Built; 2] = [const { Built::const_new() }; 2];
        let folder = match language {
            Language::Python => "examples/orders-python",
            Language::JavaScript => "examples/orders-js",
        };
        Self::start(BUILT[language as usize].get_or_init(|| build(language, folder)).await, "")
            .await
    }

    /// The SDK's checks, with a fresh instance for each request.
    pub async fn checks(language: Language) -> Self {
        Self::checks_with(language, "").await
    }

    /// The SDK's checks, with one instance for all requests.
    pub async fn checks_in_one_instance(language: Language) -> Self {
        Self::checks_with(language, "reuse = 1000").await
    }

    async fn checks_with(language: Language, component: &str) -> Self {
        static BUILT: [Built; 2] = [const { Built::const_new() }; 2];
        let folder = match language {
            Language::Python => "tests/sdks/python",
            Language::JavaScript => "tests/sdks/js",
        };
        Self::start(
            BUILT[language as usize].get_or_init(|| build(language, folder)).await,
            component,
        )
        .await
    }

    async fn start(source: &Path, component: &str) -> Self {
        let db = Db::new().await;
        let mut project = project(&format!(
            "{ADMIN}\n[database.main]\nmaster = {:?}\n[component.orders]\nsource = {source:?}\n\
             databases = ['main']\nenv = {{ GREETING = 'héllo' }}\n{component}",
            db.url
        ));
        project.set_owner(&db.url);
        let migrations = repository().join("examples/orders/migrations");
        project
            .succeeds(&["migrate", "orders", "--migrations", migrations.to_str().unwrap()])
            .await;
        Self { host: project.serve().await, db, project }
    }

    /// Asserts the status of a check and the ids that it leaves, then empties the table.
    pub async fn check(&self, name: &str, body: Value, status: u16, ids: &[i32]) -> Reply {
        let reply = self.host.send("POST", &format!("/checks/{name}"), body.clone()).await;
        assert_eq!(
            (reply.status, self.db.ids().await.as_slice()),
            (status, ids),
            "{name} with {body} gave {}",
            reply.text
        );
        self.db.run("delete from t").await;
        reply
    }
}

/// Makes the tests `NAME::python` and `NAME::javascript` of each `async fn NAME(&Interpreted)`. The
/// argument comes from the constructor that is named first.
macro_rules! in_each_language {
    ($start:path: $($scenario:ident,)*) => {$(
        mod $scenario {
            use $crate::support::*;

            #[tokio::test]
            async fn python() {
                super::$scenario(&$start(Language::Python).await).await;
            }

            #[tokio::test]
            async fn javascript() {
                super::$scenario(&$start(Language::JavaScript).await).await;
            }
        }
    )*};
}
