//! What it means for a handler that a statement's description has changed.

use super::FindingKind;
use super::describe::Description;

/// The worst difference between two descriptions of one statement, if they differ.
pub(super) fn between(old: &Description, new: &Description) -> Option<(FindingKind, String)> {
    let mut changes = Vec::new();
    for (index, (name, was)) in old.columns.iter().enumerate() {
        changes.push(match new.columns.get(index).filter(|(other, _)| other == name) {
            Some((_, is)) if is.name == was.name => continue,
            Some((_, is)) => (
                if is.family == was.family { FindingKind::Widened } else { FindingKind::Changed },
                format!("its column {name} changes from {was} to {is}"),
            ),
            None if new.columns.iter().any(|(other, _)| other == name) => {
                (FindingKind::Changed, format!("its column {name} moves"))
            }
            None => (FindingKind::Changed, format!("its result loses the column {name}")),
        });
    }
    for (name, _) in new.columns.iter().skip(old.columns.len()) {
        changes.push((FindingKind::Widened, format!("its result gains the column {name}")));
    }
    for ((was, is), number) in old.params.iter().zip(&new.params).zip(1..) {
        if was.family != is.family {
            changes.push((
                FindingKind::Changed,
                format!("its parameter ${number} changes from {was} to {is}"),
            ));
        }
    }
    changes.into_iter().min_by_key(|(kind, _)| *kind)
}
