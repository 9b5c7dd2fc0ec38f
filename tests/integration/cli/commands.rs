//! Help, completions and `txhost new`.

use crate::support::*;

const COMMANDS: [&str; 12] = [
    "new", "dev", "build", "serve", "check", "migrate", "deploy", "rollback", "status", "run",
    "jobs", "psql",
];

#[tokio::test]
async fn every_command_has_an_example() {
    let project = project("");
    for command in COMMANDS {
        assert!(
            project.succeeds(&[command, "--help"]).await.contains(&format!("txhost {command} "))
        );
    }
}

#[tokio::test]
async fn every_command_completes() {
    let project = project("");
    let script = project.succeeds(&["completions", "bash"]).await;
    for command in COMMANDS {
        assert!(script.contains(&format!("txhost,{command})")), "{command}");
    }
}

#[tokio::test]
async fn new_never_overwrites() {
    let project = project("");
    project.write("taken/notes.txt", "mine");
    project.fails(&["new", "taken"], &["taken", "not an empty folder"]).await;
    assert_eq!(project.path().join("taken").read_dir().unwrap().count(), 1);
}

#[tokio::test]
async fn new_refuses_a_bad_name() {
    let project = project("");
    project.fails(&["new", "my shop"], &["my shop", "letters"]).await;
}

#[tokio::test]
async fn new_gives_an_interpreted_project_its_sdk_and_its_name() {
    let project = project("");
    for (language, source) in [("python", "sdk/build.py"), ("js", "sdk/build.mjs")] {
        project.succeeds(&["new", language, "--lang", language]).await;
        let folder = project.path().join(language);
        assert!(folder.join(source).is_file() && folder.join("sdk/wit/db-session.wit").is_file());
        let config = std::fs::read_to_string(folder.join("txhost.toml")).unwrap();
        assert!(config.contains(&format!("[component.{language}]")), "{config}");
    }
}
