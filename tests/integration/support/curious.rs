//! The guest that shows how it was loaded, and the metrics of instances.

use super::*;

/// The config of the curious guest, with an admin listener.
pub fn curious(host: &str, component: &str) -> String {
    static COMPILED: std::sync::Once = std::sync::Once::new();
    let source = guest("tests/guests/curious");
    // Tests that start at once would otherwise each compile the guest.
    COMPILED.call_once(|| {
        let project = project(&format!("[component.app]\nsource = {source:?}"));
        assert!(project.command(&["check"]).output().unwrap().status.success());
    });
    format!("{host}\n{ADMIN}\n[component.app]\nsource = {source:?}\n{component}")
}

/// The value of one series, such as `txhost_instances{state="idle"}`.
pub async fn metric(host: &Host, series: &str) -> f64 {
    let page = host.admin().get("/metrics").await.text;
    let value = page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("no {series} in {page}")).parse().unwrap()
}

/// How many of a component's instances were `made` or `dropped` for a reason.
pub async fn instances(host: &Host, component: &str, event: &str, reason: &str) -> f64 {
    let labels = format!("component=\"{component}\",reason=\"{reason}\"");
    metric(host, &format!("txhost_instances_{event}_total{{{labels}}}")).await
}

pub fn times_logged(host: &Host, text: &str) -> usize {
    host.log().matches(text).count()
}
