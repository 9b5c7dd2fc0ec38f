//! Aligned columns for the terminal.

use std::io::Write;

/// As `println!`, which panics when a reader such as `head` has had enough.
pub(super) fn print_line(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// Prints nothing if there are no rows. Control characters are escaped, as cells may hold users'
/// text.
pub(super) fn print<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) {
    let escape = |cell: String| {
        cell.chars()
            .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] })
            .collect::<String>()
    };
    let rows: Vec<_> = std::iter::once(heading.map(str::to_owned))
        .chain(rows)
        .map(|row| row.map(escape))
        .collect();
    if rows.len() == 1 {
        return;
    }
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(200)
    });
    for row in &rows {
        let cells: Vec<_> =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        print_line(cells.join("  ").trim_end());
    }
    print_line("");
}
